"""Slips of unit: values that are allowed, but were probably meant in another unit.

A warning does not quote the value, so that a sweep over several such values warns once.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nomamec.model.instance import Instance


class _Slip(NamedTuple):
    """Values above `low` and below `high` look like `meant`."""

    low: float
    high: float
    meant: str
    fix: str


def _times(low: float, high: float, meant: str, factor: str) -> _Slip:
    return _Slip(low, high, meant, f"multiply it by {factor}")


_FREQUENCY = "Hz", (_times(0, 250, "GHz", "1e9"), _times(249, 1e6, "MHz", "1e6"))
# 100 and 1000 are how people lift a limit, so neither is a slip in a budget or a deadline.
_ENERGY = "joules", (_times(100, 1000, "mJ", "1e-3"),)
_ANTENNA = "dB", (_Slip(60, np.inf, "a ratio", "give 10·log10 of it"),)
# For each key or field: its unit, and its slips, of which the first that fits is named.
_UNITS: dict[str, tuple[str, tuple[_Slip, ...]]] = {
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
        (_Slip(1e6, np.inf, "cycles per task", "divide it by data_bits"),),
    ),
    "capacitance": (
        "J/Hz² a cycle",
        (_times(1e-18, np.inf, "J/GHz² a cycle", "1e-18"),),
    ),
    "max_power_dbm": (
        "dBm",
        (
            _Slip(0, 1, "watts", "give 30 + 10·log10 of it"),
            _Slip(60, np.inf, "mW", "give 10·log10 of it"),
        ),
    ),
    "max_power_w": (
        "watts",
        (_Slip(10, 61, "dBm", "give 10^(dBm/10 − 3)"), _times(60, 5000, "mW", "1e-3")),
    ),
    "noise_dbm_per_hz": (
        "dBm/Hz",
        (
            _Slip(-125, np.inf, "dBm over the RB", "subtract 10·log10(bandwidth_hz)"),
            _Slip(-215, -190, "dBW/Hz", "add 30"),
        ),
    ),
    "noise_w": ("watts over one RB", (_times(1e-21, 1e-19, "W/Hz", "bandwidth_hz"),)),
    "ue_antenna_gain_db": _ANTENNA,
    "helper_antenna_gain_db": _ANTENNA,
    "server_antenna_gain_db": _ANTENNA,
}


def slips(values: Mapping[str, Any], prefix: str = "") -> tuple[str, ...]:
    """At most one warning for each key, whose value is a number or several."""
    found = []
    for key in filter(_UNITS.__contains__, values):
        unit, candidates = _UNITS[key]
        numbers = set(np.ravel(values[key]).tolist())
        for slip in candidates:
            if any(slip.low < number < slip.high for number in numbers):
                found.append(
                    f"{prefix}{key} is read in {unit}, but its value looks like {slip.meant}; "
                    f"if so, {slip.fix}"
                )
                break
    return tuple(found)


def instance_warnings(instance: Instance, prefix: str) -> tuple[str, ...]:
    found = slips(vars(instance), prefix)
    for side in ("ues", "helpers", "servers"):
        if nodes := getattr(instance, side):
            columns = dict(zip(nodes[0]._fields, zip(*nodes, strict=True), strict=True))
            found += slips(columns, f"{prefix}{side}.")
    return found
