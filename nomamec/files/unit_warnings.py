"""Warnings for values that are allowed, but were probably meant in another unit.

A warning does not quote the value, so that a sweep over several such values warns once.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nomamec.model.instance import Instance


class _OtherUnit(NamedTuple):
    """Values above `low` and below `high` were probably given in the unit `meant`."""

    low: float
    high: float
    meant: str
    fix: str


def _times(low: float, high: float, meant: str, factor: str) -> _OtherUnit:
    return _OtherUnit(low, high, meant, f"multiply it by {factor}")


_FREQUENCY = "Hz", (_times(0, 250, "GHz", "1e9"), _times(249, 1e6, "MHz", "1e6"))
# 100 and 1000 are how people lift a limit, so neither is suspect as a budget or a deadline.
_ENERGY = "joules", (_times(100, 1000, "mJ", "1e-3"),)
_ANTENNA = "dB", (_OtherUnit(60, np.inf, "a ratio", "give 10·log10 of it"),)
# For each key or field: its unit, and the likely wrong units. The first that fits is named.
_UNITS: dict[str, tuple[str, tuple[_OtherUnit, ...]]] = {
    "data_bits": ("bits", (_times(0, 25, "Mbit", "1e6"), _times(24, 1000, "kbit", "1e3"))),
    "bandwidth_hz": ("Hz", (_times(0, 101, "MHz", "1e6"), _times(100, 1000, "kHz", "1e3"))),
    "carrier_hz": _FREQUENCY,
    "cpu_hz": _FREQUENCY,
    "ue_cpu_hz": _FREQUENCY,
    "helper_cpu_hz": _FREQUENCY,
    "server_cpu_hz": _FREQUENCY,
    "radius_m": ("metres", (_times(0, 2.1, "km", "1e3"),)),
    "reference_distance_m": ("metres", (_times(0, 0.1, "km", "1e3"),)),
    "deadline_s": ("seconds", (_times(120, 1000, "ms", "1e-3"),)),
    "energy_budget_j": _ENERGY,
    "helper_energy_budget_j": _ENERGY,
    "cycles_per_bit": (
        "cycles per bit",
        (_OtherUnit(1e6, np.inf, "cycles per task", "divide it by data_bits"),),
    ),
    "capacitance": (
        "J/Hz² a cycle",
        (_times(1e-18, np.inf, "J/GHz² a cycle", "1e-18"),),
    ),
    "max_power_dbm": (
        "dBm",
        (
            _OtherUnit(0, 1, "watts", "give 30 + 10·log10 of it"),
            _OtherUnit(60, np.inf, "mW", "give 10·log10 of it"),
        ),
    ),
    "max_power_w": (
        "watts",
        (_OtherUnit(10, 61, "dBm", "give 10^(dBm/10 − 3)"), _times(60, 5000, "mW", "1e-3")),
    ),
    "noise_dbm_per_hz": (
        "dBm/Hz",
        (
            _OtherUnit(-125, np.inf, "dBm over the RB", "subtract 10·log10(bandwidth_hz)"),
            _OtherUnit(-215, -190, "dBW/Hz", "add 30"),
        ),
    ),
    "noise_w": ("watts over one RB", (_times(1e-21, 1e-19, "W/Hz", "bandwidth_hz"),)),
    "ue_antenna_gain_db": _ANTENNA,
    "helper_antenna_gain_db": _ANTENNA,
    "server_antenna_gain_db": _ANTENNA,
}


def unit_warnings(values: Mapping[str, Any], prefix: str = "") -> tuple[str, ...]:
    """At most one warning for each key, whose value is a number or several."""
    found = []
    for key in filter(_UNITS.__contains__, values):
        unit, candidates = _UNITS[key]
        numbers = set(np.ravel(values[key]).tolist())
        for other in candidates:
            if any(other.low < number < other.high for number in numbers):
                found.append(
                    f"{prefix}{key} is read in {unit}, but its value looks like {other.meant}; "
                    f"if so, {other.fix}"
                )
                break
    return tuple(found)


def instance_warnings(instance: Instance, prefix: str) -> tuple[str, ...]:
    found = unit_warnings(vars(instance), prefix)
    for side in ("ues", "helpers", "servers"):
        if nodes := getattr(instance, side):
            columns = dict(zip(nodes[0]._fields, zip(*nodes, strict=True), strict=True))
            found += unit_warnings(columns, f"{prefix}{side}.")
    return found
