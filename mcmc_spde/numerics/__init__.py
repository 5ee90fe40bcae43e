"""Random streams, factorisations, transforms, and compiling a user's function."""
