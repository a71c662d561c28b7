"""The terms that give an estimate its structure: each knows its value and its prox."""

from lbo.penalties.base import Norm, Penalty
from lbo.penalties.fused import Fused
from lbo.penalties.group import Group
from lbo.penalties.l1 import L1
from lbo.penalties.nuclear import Nuclear
from lbo.penalties.squares import Squares
from lbo.penalties.summed import SummedL1

__all__ = ["L1", "Fused", "Group", "Norm", "Nuclear", "Penalty", "Squares", "SummedL1"]
