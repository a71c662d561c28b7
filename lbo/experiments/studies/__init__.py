"""Studies that are not a plain comparison of solvers. Each is `study(out, **settings)`."""
