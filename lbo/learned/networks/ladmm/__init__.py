"""Linearised ADMM unrolled into stages, for any problem that has two proxes.

`stage.py` holds the one stage, and `parts.py` the interfaces of its four parts. The two networks
only choose those parts: `tian.py` gives every stage its own, and `network.py` shares them.
"""
