"""Compare solvers: the same as `lbo evaluate`."""

from lbo.experiments.evaluate import main

if __name__ == "__main__":
    main()
