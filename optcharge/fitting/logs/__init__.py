"""Cycler logs, however they are laid out.

A file goes through these steps, which `reader` runs:

1. `sheets` opens it as tables of cells, through `text`, `workbook`, `matlab`, `parquet` or
   `neware`. `isolated` keeps the libraries of binary formats in a process of their own.
2. `headings` and `columns` find which column holds which quantity.
3. `reading` turns one table into a `Log`, with `rows`, `timing`, `signs` and `sensors`.
4. `charge` finds the charge that moved between rows, from `intervals` and `counters`.
5. `parts` puts a file's several logs in order.
"""
