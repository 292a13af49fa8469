"""How a feeder serves its customers: between which terminals, and at what nominal voltage."""
