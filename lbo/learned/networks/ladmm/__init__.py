"""Linearised ADMM unrolled into stages, and the parts of a stage."""
