"""`lbo train`."""

import sys
from collections.abc import Sequence

from lbo.training.train import main


def run(overrides: Sequence[str]) -> int:
    """Hand the words after the command to Hydra, and give the exit status."""
    sys.argv = ["lbo train", *overrides]
    main()
    return 0
