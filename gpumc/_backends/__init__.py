"""The backends: each turns a batch into a tally."""
