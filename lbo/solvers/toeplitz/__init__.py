"""Methods for the banded Toeplitz precision."""
