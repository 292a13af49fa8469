"""The problems. Importing this package registers the Gymnasium ids."""

from gymnasium import register

for _name, _settings in (
    ("IEEE34", {"preset": "ieee34"}),
    ("IEEE123", {"preset": "ieee123"}),
    ("IEEE34Field", {"preset": "ieee34_field"}),
    ("IEEE123Field", {"preset": "ieee123_field"}),
    ("VoltVar", {}),
):
    for _suffix, _view in (("", "both"), ("-Inverters", "inverters"), ("-Taps", "taps")):
        register(
            f"feedergym/{_name}{_suffix}-v0",
            entry_point=f"{__name__}.voltvar.env:VoltVarEnv",
            vector_entry_point=f"{__name__}.voltvar.env:VoltVarVectorEnv",
            kwargs={**_settings, "view": _view},
        )
register(
    "feedergym/IEEE123Storage-v0",
    entry_point=f"{__name__}.voltvar.env:VoltVarEnv",
    vector_entry_point=f"{__name__}.voltvar.env:VoltVarVectorEnv",
    kwargs={"preset": "ieee123_storage", "view": "both"},
)
register("feedergym/Maintenance-v0", entry_point=f"{__name__}.maintenance.env:MaintenanceEnv")
register("feedergym/Hydro-v0", entry_point=f"{__name__}.hydro.env:HydroEnv")
