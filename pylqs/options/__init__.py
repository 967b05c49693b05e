"""Reading and checking options, coefficients and constraints."""
