"""The one place where options are checked. `reading` is the way in, and the solvers trust what it gives."""
