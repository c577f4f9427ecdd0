"""A file for each public function, and the checking of their options."""

from .integration import expect, integrate

__all__ = ["expect", "integrate"]
