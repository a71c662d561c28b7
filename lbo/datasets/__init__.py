"""Seeded synthetic problems with a known true matrix."""

from lbo.datasets.families import FAMILIES
from lbo.datasets.sampling import Draw, sample

__all__ = ["FAMILIES", "Draw", "sample"]
