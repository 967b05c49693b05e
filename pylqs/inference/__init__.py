"""What follows from a fit, on bare arrays: scales, flags and the refit."""
