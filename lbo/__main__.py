"""`python -m lbo` is the `lbo` command."""

import sys

from lbo.cli import main

if __name__ == "__main__":
    sys.exit(main())
