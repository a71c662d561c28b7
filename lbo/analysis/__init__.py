"""`lbo fit`: from a user's file to a matrix, a network and a report."""

from lbo.analysis.command import run

__all__ = ["run"]
