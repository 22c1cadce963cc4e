"""Warnings for settings outside the range in which a law of path loss is known."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from nomamec.files.unit_warnings import unit_warnings
from nomamec.scenarios.channels.laws import Law


def range_warnings(
    law: Law, label: str, settings: Mapping[str, ArrayLike], prefix: str = ""
) -> Iterator[str]:
    """For a carrier and heights, by their keys. No value is quoted, so that a sweep warns once."""
    ranges = {
        "carrier_hz": law.carriers_hz,
        "ue_height_m": law.devices_m,
        "helper_height_m": law.between_devices().devices_m,
        "server_height_m": law.servers_m,
    }
    for key, value in settings.items():
        (low, high), values = ranges[key], np.asarray(value)
        if ((values < low) | (values > high)).any() and not unit_warnings({key: value}):
            ends = [
                f"{end / 1e9:g}e9" if key == "carrier_hz" else f"{end:g}" for end in (low, high)
            ]
            span = f"of {ends[0]}" if low == high else f"from {ends[0]} to {ends[1]}"
            yield extrapolated(label, f"a {prefix}{key} {span}")


def extrapolated(label: str, limit: str) -> str:
    return f"{label} holds for {limit}; beyond, its formulas are extrapolated"


def too_near(law: Law, label: str) -> str:
    nearest = f"{law.nearest_m:g} m"
    return f"{label} holds for a distance from {nearest}; shorter links get the loss at {nearest}"
