"""Compare solvers: the same as `lbo evaluate`."""

from lbo.cli import tolerate_any_text
from lbo.experiments.evaluate import main

if __name__ == "__main__":
    tolerate_any_text()
    main()
