"""Finding out, before a run, where the integrand's mass lies and how its ends behave."""
