"""Maps: each takes points to points and gives a Jacobian. A batch names a chain of them."""
