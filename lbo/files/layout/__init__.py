"""From a file's content to a table of samples and variables.

1. `finding` finds the table in a grid, with `blocks`, `header`, `alignment` and `columns`, unless
   `triangle` finds a `printed` matrix there.
2. `variables` reads the cells as `numbers`, and sets aside `summary_rows` and the columns that have
   other `roles`. `missing_codes` and `value_labels` note the numbers that may mean "missing".
"""
