"""Changes of variable that mix the axes, made to fit one integrand. All are array functions."""
