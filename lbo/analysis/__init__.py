"""`lbo.analyse`: every statistical decision of `lbo fit`, apart from its files and its printing.

`fitting` strings together `rules` (what chooses the edges), `estimator`, `cautions` and `result`.
Nothing is imported here, since the command reads its `options` before it loads torch.
"""

from typing import TYPE_CHECKING

from lbo.released.modules import moved_names

if not TYPE_CHECKING:
    __getattr__ = moved_names(__name__)
