"""Turns a NumPy function into C++: a symbolic array records a graph, and a printer writes it."""
