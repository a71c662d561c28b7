"""From a table of samples to the matrix S that a problem takes."""
