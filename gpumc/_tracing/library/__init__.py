"""What stands in for the functions of Python, NumPy and SciPy while f is traced."""
