"""Windowed adaptation: choosing a reference, a kernel and the thinning in warm-up."""
