"""The map of a feeder and the figures of a run. Only these load matplotlib."""
