"""For task=inflow: a basin's gauge and weather stations, and the scores of a hydrograph."""
