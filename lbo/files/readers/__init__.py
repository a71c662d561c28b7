"""From a path to its content: a grid of cells, named columns, or a bare matrix.

`sources` tells the format from the bytes, once `containers` has unpacked them. Text goes through
`decoding` to `delimited`, which uses `splitting` and, for a large file, `bulk`. Every other format
has its reader in `formats`.
"""
