"""A table's rows as CSV."""

from optcharge.files.writing import csv_text
from optcharge.tables.record import TableRecord


def write(table: TableRecord) -> str:
    """Return the rows under a line of their keys."""
    rows = [row.to_data() for row in table.rows]
    keys = list(rows[0])
    return csv_text(keys, (list(row.values()) for row in rows))
