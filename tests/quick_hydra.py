"""Spares Hydra the work that it repeats for each of the many hundred configs that tests compose.

Commands that run in a process of their own get Hydra as it is.
"""

from copy import deepcopy
from types import SimpleNamespace

import omegaconf.omegaconf
import yaml
from hydra._internal.hydra import Hydra
from hydra.core.config_store import ConfigStore

_PARSED = {}


def install():
    # Each composition copies the whole store, with all the aliases, though it only reads it.
    ConfigStore.__deepcopy__ = lambda store, memo: store
    # A command composes its config twice, first only for `hydra.mode`, which no test sets.
    Hydra.get_mode = lambda *_, **__: None
    omegaconf.omegaconf.yaml = SimpleNamespace(**vars(yaml) | {"load": _parsed_once})


def _parsed_once(source, Loader):
    text = source if isinstance(source, str) else source.read()
    if text not in _PARSED:
        _PARSED[text] = yaml.load(text, Loader)
    return deepcopy(_PARSED[text])
