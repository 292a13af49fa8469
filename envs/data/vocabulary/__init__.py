"""How people write units, column names, dates and times. Nothing here reads a file."""
