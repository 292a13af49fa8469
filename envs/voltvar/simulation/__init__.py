"""Lanes of a study stepping through time, their sensors, and who controls which device."""
