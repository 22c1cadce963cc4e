"""Words and units for keys, values and metrics. All of it is plain text; each output escapes it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeGuard


class Quantity(NamedTuple):
    name: str
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


EDT_UNIT = "weighted J + s"
METRICS = {
    "medt": Quantity("mEDT", EDT_UNIT),
    "sum_edt": Quantity("Sum of EDTs", EDT_UNIT),
    "max_delay_s": Quantity("Largest delay", "s"),
    "max_energy_j": Quantity("Largest energy", "J"),
    "jain_fairness": Quantity("Jain's fairness index"),
    "n_candidates": Quantity("Matchings tried"),
    "n_solves": Quantity("Groups solved"),
    "n_fallbacks": Quantity("Solver fallbacks"),
    "wall_s": Quantity("Time for one trial", "s"),
}

# For each key: its name on an axis, and its phrase in a legend.
_KEYS = {
    "n_ues": ("Number of UEs", "{} UEs"),
    "n_helpers": ("Number of helpers", "{} helpers"),
    "n_servers": ("Number of servers", "{} servers"),
    "n_rbs": ("Number of RBs", "{} RBs"),
    "data_bits": ("Data size of each UE", "{}"),
    "weight_energy": ("Weight of energy", "energy weight {}"),
    "seed": ("Seed", "seed {}"),
    "scenario": ("Scenario", "{}"),
    "scenario_path": ("Instance file", "{}"),
    "scenario.radius_m": ("Radius", "radius {}"),
    "scenario.helper_cpu_hz": ("CPU frequency of each helper", "helpers at {}"),
    "scenario.server_cpu_hz": ("CPU frequency of each server", "servers at {}"),
    "solver": ("Solver", "{}"),
    "solver.max_iterations": ("Most iterations", "≤{} iter."),
    "matching": ("Matching search", "{}"),
    "baseline": ("Scheme", "{}"),
    "objective": ("Objective", "{}"),
}
_CHOICES = {
    "solver": {"ipca": "IPCA", "ao": "AO", "exact": "Exact solver"},
    "matching": {
        "fs_urhsm": "FS-URHSM",
        "exhaustive": "Exhaustive",
        "random": "Random matching",
        "optimal": "Optimal search",
    },
    "baseline": {
        "noma_helper": "NOMA with helpers",
        "fdma_helper": "FDMA with helpers",
        "tdma_helper": "TDMA with helpers",
        "tdma_overlap": "TDMA, overlapped",
        "fdma_no_helper": "FDMA, no helpers",
        "noma_no_helper": "NOMA, no helpers",
    },
    "objective": {"max": "Min-max EDT", "sum": "Min-sum EDT"},
}
_UNIT_OF_SUFFIX = {
    "_dbm_per_hz": "dBm/Hz",
    "_dbm": "dBm",
    "_db": "dB",
    "_hz": "Hz",
    "_bits": "bit",
    "_m": "m",
    "_s": "s",
    "_j": "J",
    "_w": "W",
}
_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}
_TAKES_PREFIX = ("Hz", "bit", "m", "s", "J", "W")


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def quantity_of(key: str) -> Quantity:
    if key in METRICS:
        return METRICS[key]
    key = key.removesuffix("_per_ue")
    unit = next((unit for end, unit in _UNIT_OF_SUFFIX.items() if key.endswith(end)), "")
    return Quantity(_KEYS[key][0] if key in _KEYS else key, unit)


def scaled_unit(unit: str, largest: float) -> tuple[float, str]:
    """A power of 1000 in which numbers up to `largest` read well, and the unit that results."""
    if not 0 < largest < math.inf:
        return 1.0, unit
    exponent = 3 * math.floor(math.log10(largest) / 3)
    if unit == "s":
        exponent = min(exponent, 0)
    if unit in _TAKES_PREFIX and exponent in _PREFIXES:
        return 10.0**exponent, _PREFIXES[exponent] + unit
    if 1e-3 <= largest < 1e6:
        return 1.0, unit
    return 10.0**exponent, f"×1e{exponent} {unit}".rstrip()


def value_text(key: str, value: Any) -> str:
    """One value of a key, with its unit."""
    if value is None:
        return "none"
    numbers = value if isinstance(value, tuple) else (value,)
    if not numbers or not all(map(is_number, numbers)):
        return _CHOICES.get(key, {}).get(value, str(value))
    scale, unit = 1.0, quantity_of(key).unit
    if unit in _TAKES_PREFIX:
        scale, unit = scaled_unit(unit, max(map(abs, numbers)))
    text = ", ".join(f"{number / scale:.12g}" for number in numbers)
    return f"{f'[{text}]' if isinstance(value, tuple) else text} {unit}".rstrip()


def describe(settings: Mapping[str, Any]) -> str:
    """Such as "IPCA, 5 helpers"."""
    phrases = []
    for key, value in settings.items():
        text, known = value_text(key, value), _KEYS.get(key.removesuffix("_per_ue"))
        if known is None:
            group, _, name = key.partition(".")
            phrases.append(f"{name if name and group in settings else key} = {text}")
        else:
            is_singular = value == 1 and known[1].endswith("s")
            phrases.append((known[1][:-1] if is_singular else known[1]).format(text))
    return ", ".join(phrases)


def interval_text(mean: float, half_width: float) -> str:
    """Such as "0.01920 ± 0.00031": the mean is given to the interval's second digit."""
    if math.isnan(mean):
        return "n/a"
    if not half_width > 1e-7 * abs(mean) or mean == 0:
        return f"{mean:.5g}"
    leading = math.floor(math.log10(max(abs(mean), half_width)))
    exponent = 0 if -4 <= leading < 6 else leading
    decimals = max(0, exponent + 1 - math.floor(math.log10(half_width)))
    text = " ± ".join(f"{number / 10.0**exponent:.{decimals}f}" for number in (mean, half_width))
    return f"({text})e{exponent}" if exponent else text
