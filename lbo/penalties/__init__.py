"""The terms that give an estimate its structure: each knows its value and its prox."""

from lbo.penalties.base import Norm, Penalty
from lbo.penalties.group import Group
from lbo.penalties.l1 import L1
from lbo.penalties.nuclear import Nuclear

__all__ = ["L1", "Group", "Norm", "Nuclear", "Penalty"]
