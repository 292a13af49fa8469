# Volt-VAR: a linear policy found by random search, the floor that a deep agent must beat
_target_: feedergym.agents.voltvar.linear.Linear
