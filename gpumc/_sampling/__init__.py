"""Point sets and maps: their parameters, and the NumPy reference for the kernels."""
