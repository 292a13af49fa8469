"""From settings to a `Study`: the feeder, its devices and its profiles, ready to run."""
