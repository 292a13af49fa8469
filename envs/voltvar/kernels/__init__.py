"""One minute on the feeder, compiled, and the layout of the observation that it fills."""
