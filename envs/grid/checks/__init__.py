"""What every import is put through: its program's own solution, and the list of its properties."""
