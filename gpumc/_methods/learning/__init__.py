"""The plans that `auto` can learn from small batches of samples."""
