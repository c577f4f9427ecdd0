"""The default method, which learns the integrand and chooses a plan for it."""

from .controller import Auto

__all__ = ["Auto"]
