"""From a file's bytes to its cells: archives, delimited text, workbooks and Parquet."""
