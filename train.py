"""Train a network: the same as `lbo train`."""

from lbo.training.train import main

if __name__ == "__main__":
    main()
