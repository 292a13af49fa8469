"""From cells to instants: stamps, zones and steps, and the series that they order."""
