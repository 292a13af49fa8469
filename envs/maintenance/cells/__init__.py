"""What a column's cells mean: numbers with a unit, spellings of one category, and leaks."""
