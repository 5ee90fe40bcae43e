"""A point pattern as a regression: its window, its covariates, and the integral over them."""
