"""Cross-validation: the folds, the fit and the scores of each, and the result."""
