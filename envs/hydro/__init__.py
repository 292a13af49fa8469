"""Three tasks: a basin's inflow (`inflow_task`, on `basin/`), the scheduling of a cascade (`task`
and `env`, on `cascade/`), and the impact of aerosols on both (`impact_task`, on `impact/`)."""
