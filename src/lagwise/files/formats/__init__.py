"""From bytes to a table of cells: text, workbooks and Parquet, packed or not."""
