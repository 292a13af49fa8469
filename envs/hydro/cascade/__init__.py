"""For task=hydro: reservoirs and powerhouses, their inflows and prices, and the best schedule."""
