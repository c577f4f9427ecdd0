"""The learners of `auto`."""
