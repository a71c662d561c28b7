"""The estimators' sparse path: the samples in tiles, and sparse fitted matrices."""
