"""Models with factors: each level's own coefficients are solved exactly, and only the others are searched."""
