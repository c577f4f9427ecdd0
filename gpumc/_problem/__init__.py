"""The user's f, domain and densities, as one function on a box."""
