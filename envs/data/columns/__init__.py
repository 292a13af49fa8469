"""From cells to quantities: which column a name stands for, and its numbers."""
