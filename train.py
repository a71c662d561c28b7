"""Train a network: the same as `lbo train`."""

from lbo.cli import tolerate_any_text
from lbo.training.train import main

if __name__ == "__main__":
    tolerate_any_text()
    main()
