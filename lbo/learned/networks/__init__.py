"""The families of learned solvers. Each is an `Architecture`, and one runner serves them all."""
