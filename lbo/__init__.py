"""Certified sparse covariance and precision estimation with classical and learned solvers."""

import lazy_loader

from lbo.released import modules

modules.install()

# The public names are listed in __init__.pyi and load on first use, so `lbo --help` needs no torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
