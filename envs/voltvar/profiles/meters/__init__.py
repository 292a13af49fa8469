"""Users' tables of kW by load or array name: their reading and their repair."""
