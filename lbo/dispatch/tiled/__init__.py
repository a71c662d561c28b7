"""Solve a problem from samples: one pass over S, and then each component by itself."""
