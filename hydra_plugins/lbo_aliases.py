"""Gives the experiments' short and earlier names to a program that composes lbo's configs itself.

Hydra imports this in every application, so it does nothing unless the configs are lbo's.
"""

from pathlib import Path

from hydra.core.config_search_path import ConfigSearchPath
from hydra.plugins.search_path_plugin import SearchPathPlugin

_ROOT = Path(__file__).resolve().parent.parent
# Where the configs lie in a checkout, and in a wheel.
_FOLDERS = (_ROOT / "conf", _ROOT / "lbo" / "conf")


class LBOAliases(SearchPathPlugin):
    """It leaves the search path as it is: the names go into Hydra's ConfigStore."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for entry in search_path.get_path():
            folder = Path(entry.path.removeprefix("file://")).resolve()
            if folder in _FOLDERS and (folder / "aliases.yaml").is_file():
                from lbo.training.aliases import install

                install(folder)
