"""One reader for each format that is not plain delimited text. Each loads its library late."""
