# Volt-VAR: model predictive control on estimates and forecasts, from what a learner sees
_target_: feedergym.agents.voltvar.forecast_mpc.ForecastMPC
