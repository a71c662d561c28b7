"""Gradients of an answer, by implicit differentiation of its optimality conditions."""

from lbo.solvers.adjoint.backward import DIFFERENTIABLE, attach

__all__ = ["DIFFERENTIABLE", "attach"]
