"""Domains and densities, as changes of variable that are composed with the integrand."""
