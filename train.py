"""Train a network: the same as `lbo train`."""

from lbo.experiments.train import main

if __name__ == "__main__":
    main()
