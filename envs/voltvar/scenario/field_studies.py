"""The field scenarios' arrays, meters and business zones on the published IEEE feeders.

These are frozen: a change needs a new version of the environment ids.
"""

from dataclasses import replace

from ...grid import Feeder
from ..profiles.field_year import FieldDesign

_INVERTER_KVA_PER_KW = 1.1
NOISE_PU = 0.002

IEEE123_PV_KW = {
    **{"30": 375.0, "48": 560.0, "66": 560.0, "83": 560.0, "95": 375.0, "300": 375.0},
    **{"11": 150.0, "33": 150.0, "37": 150.0, "71": 225.0, "114": 300.0},  # on phase a
    **{"22": 150.0, "43": 190.0, "59": 150.0, "107": 190.0},  # b
    **{"16": 150.0, "32": 150.0, "75": 190.0, "85": 225.0, "104": 190.0},  # c
}
IEEE123_METERS = (
    *("150", "150r", "9r", "25r", "160r", "88", "90", "92"),  # the substation, and at the devices
    *("13", "35", "60", "151", "450"),
    *IEEE123_PV_KW,
)
# Each is at a metered bus, and holds three hours of its power.
IEEE123_BATTERY_KW = {"48": 150.0, "66": 150.0, "83": 150.0, "300": 150.0, "114": 75.0, "85": 75.0}
IEEE123_SUBSTATION_KVA = 5000.0
IEEE123 = FieldDesign(
    seed=123,
    business_buses=("48", "65", "82", "109"),
    metres_per_unit=0.3048,
    source_pu=1.0,
    drift_gain=1.6,
    slow_drift_gain=6.0,
    drift_limit_pu=0.047,
    peak_over_mean=2.2,
)

IEEE34_PV_KW = {
    **{"830": 150.0, "890": 300.0, "848": 240.0, "840": 240.0, "860": 150.0},
    **{"822": 120.0, "826": 60.0, "838": 60.0},
}
IEEE34_METERS = ("800", "814r", "852r", *IEEE34_PV_KW)
IEEE34 = FieldDesign(
    seed=34,
    business_buses=("860", "822", "840"),
    metres_per_unit=8.0,  # its coordinates are a sketch; the trunk is 57 km long
    source_pu=1.011,
    drift_gain=1.6,
    slow_drift_gain=6.0,
    drift_limit_pu=0.038,
    peak_over_mean=2.02,
)


def at_rest(feeder: Feeder) -> Feeder:
    """An episode starts at midnight, so from neutral taps and not from the published peak's."""
    return replace(
        feeder,
        regulators=tuple(replace(unit, ratio=1.0) for unit in feeder.regulators),
        capacitors=tuple(replace(bank, on=False) for bank in feeder.capacitors),
        notes=(),
    )


def with_larger_inverters(feeder: Feeder) -> Feeder:
    """IEEE 1547 asks for reactive power at full sun too, so an inverter outgrows its array."""
    arrays = (
        replace(x, inverter_kva=_INVERTER_KVA_PER_KW * (x.pv_kw or 0.0)) for x in feeder.generators
    )
    return replace(feeder, generators=tuple(arrays))
