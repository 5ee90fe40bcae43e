"""Other packages, beside this one, on the same problems and the same core."""
