"""The conditional Gaussian that is diagonal in the modes of a grid."""
