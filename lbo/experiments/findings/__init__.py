"""From the rows of a comparison to its tables, figures and verdicts. Nothing here solves."""
