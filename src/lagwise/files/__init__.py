"""Read tables as people really save them, and write CSV that is safe to open in a spreadsheet."""

from lagwise.files.names import match_column
from lagwise.files.reader import read
from lagwise.files.stream import Row, stream_rows
from lagwise.files.write import csv_line, write_csv

__all__ = ["Row", "csv_line", "match_column", "read", "stream_rows", "write_csv"]
