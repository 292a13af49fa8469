"""For task=impact: weather with aerosols and without, and how far the difference can be trusted."""
