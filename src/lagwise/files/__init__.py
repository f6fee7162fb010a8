"""Read tables as people really save them, and write CSV that is safe to open in a spreadsheet.

`reader.read` takes a file through three folders, in this order.

formats/    source unpacks the bytes and decoding turns text into UTF-8. text (with dialect, or bulk if large), workbook
            or parquet then cut them into a `Table` of cells.
structure/  sheets picks a workbook's sheet, and blocks one of several tables. edges, with pattern and header, finds it
            among titles and notes, and totals drops the rows that have no time. layout makes `Rows` of the times and
            the numbers, which values reads. shapes handles curves, and time across the top.
time/       timecolumn finds the columns of time and timevalues reads them: text by stamps, numbers by serials, periods
            of a day by numbered. misdated and clockchange correct them. grid sorts the rows and fills in absent ones,
            on the step that lattice takes from `core/time/step.py` or that resample is given. aggregate joins the
            rows of one step.

cells and kinds say what one cell holds, and names what a column's name means. stream reads a pipe a line at a time by
the same rules for cells, and write writes CSV.
"""

from lagwise.files.names import match_column
from lagwise.files.reader import read
from lagwise.files.stream import Row, stream_rows
from lagwise.files.write import csv_line, write_csv

__all__ = ["Row", "csv_line", "match_column", "read", "stream_rows", "write_csv"]
