"""Fitting a change of variables that mixes the axes, and a rule for a smooth integrand."""
