"""Sizes past which a file is refused at once, in place of exhausting the machine.

Each is a round number, set by judgement so that what passes fits in a few gigabytes.
"""

MAX_FILE_BYTES = 2**30  # also once unpacked
MAX_LINE_BYTES = 4 * 2**20  # room for MAX_COLUMNS cells of 200 bytes
MAX_COLUMNS = 20_000  # a little over the 16,384 of an xlsx sheet
MAX_ROWS = 50_000_000  # once absent rows are filled in
MAX_CELLS = 200_000_000  # rows times columns, likewise
MAX_TEXT_CELLS = 30_000_000  # cells read one by one: a workbook's, or those of an untidy text file
MAX_FILLING = 20  # rows of the grid for each row of the file, unless the step is given
