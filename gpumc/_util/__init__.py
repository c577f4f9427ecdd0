"""Small tools that know nothing of integrals."""
