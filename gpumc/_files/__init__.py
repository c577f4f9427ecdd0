"""Saved results and checkpoints: the archive, its records and their migrations."""
