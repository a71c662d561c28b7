"""Solvers and certificates for one large component, with neither S nor the answer held dense."""
