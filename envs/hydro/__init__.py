"""Three tasks: a basin's inflow (`inflow_task`, on `basin/`), the scheduling of a cascade (`task`,
`env` and `lanes`, on `cascade/`), and aerosols' impact on both (`impact_task`, on `impact/`)."""
