"""The one-phase equivalent of a three-phase feeder: its form, and its check."""
