"""`lbo evaluate`."""

import sys
from collections.abc import Sequence

from lbo.experiments.evaluate import main


def run(overrides: Sequence[str]) -> int:
    """Hand the words after the command to Hydra, and give the exit status."""
    sys.argv = ["lbo evaluate", *overrides]
    main()
    return 0
