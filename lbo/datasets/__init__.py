"""Seeded synthetic problems with a known true matrix."""

from lbo.datasets.sampling import FAMILIES, Draw, sample, sample_groups

__all__ = ["FAMILIES", "Draw", "sample", "sample_groups"]
