"""The reference of a model whose parts are independent: one for each part, side by side."""
