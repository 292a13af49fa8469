"""The time series that come with a feeder: OpenDSS's load shapes and SimBench's tables."""
