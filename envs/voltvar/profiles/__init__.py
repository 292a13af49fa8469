"""Load and PV through time: the built-in year, and users' files with their repairs."""
