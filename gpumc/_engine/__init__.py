"""Setting a run up, the one loop that drives it, and its checkpoints."""
