"""The constants that all generated scenarios share, and their validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from nomamec.model.errors import InputError
from nomamec.model.instance import check_sizes
from nomamec.scenarios.protocol import Request

Numbers = float | tuple[float, ...]
Fading = Literal["rayleigh", "rician", "none"]
Sight = Literal["drawn", "always", "never"]

# Wide of any real use, and tight enough that no draw can fall outside an instance's own limits.
_BOUNDS = {
    "radius_m": (1e-3, 1e8),
    "reference_distance_m": (1e-3, 1e8),
    "path_loss_exponent": (0, 20),
    "bandwidth_hz": (1, 1e15),
    "noise_dbm_per_hz": (-300, 0),
    "capacitance": (1e-60, 1),
    "cycles_per_bit": (1e-6, 1e12),
    "deadline_s": (1e-12, 1e12),
    "max_power_dbm": (-200, 200),
    "ue_cpu_hz": (1, 1e18),
    "helper_cpu_hz": (1, 1e18),
    "server_cpu_hz": (1, 1e18),
    "helper_energy_budget_j": (0, 1e18),
    "max_ues": (1, 1e9),
    "rician_k_db": (-100, 100),
    "carrier_hz": (1e-3, 1e15),
    "shadowing_db": (0, 50),
    "noise_figure_db": (0, 100),
    "ue_height_m": (0, 1e8),
    "helper_height_m": (0, 1e8),
    "server_height_m": (0, 1e8),
    "ue_antenna_gain_db": (-200, 200),
    "helper_antenna_gain_db": (-200, 200),
    "server_antenna_gain_db": (-200, 200),
}
_OPTIONAL = ("max_ues", "shadowing_db", "server_height_m")
_RANGES = ("ue_cpu_hz", "helper_cpu_hz", "server_cpu_hz", "helper_energy_budget_j")
_ONE_FOR_EACH = {
    "cycles_per_bit": "n_ues",
    "deadline_s": "n_ues",
    "max_power_dbm": "n_ues",
    "max_ues": "n_servers",
}


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The defaults are the paper's.

    The CPU frequencies and the energy budget take one number, or [low, high] for a uniform draw.
    `cycles_per_bit`, `deadline_s` and `max_power_dbm` take one number or one for each UE, and
    `max_ues` one number or one for each server; None stands for the number of UEs.
    `channel` is the name of a law, or a user's own. Where `shadowing_db` or `server_height_m` is
    None, the law gives it.
    """

    radius_m: float = 500.0
    reference_distance_m: float = 10.0
    path_loss_exponent: float = 4.7
    bandwidth_hz: float = 1e6
    noise_dbm_per_hz: float = -174.0
    capacitance: float = 1e-29
    cycles_per_bit: Numbers = 1000.0
    deadline_s: Numbers = 0.9
    max_power_dbm: Numbers = 28.0
    ue_cpu_hz: Numbers = (2e9, 8e9)
    helper_cpu_hz: Numbers = (15e9, 20e9)
    server_cpu_hz: Numbers = (20e9, 25e9)
    helper_energy_budget_j: Numbers = (0.8, 1.0)
    max_ues: int | tuple[int, ...] | None = None

    channel: str | Any = "paper"
    fading: Fading = "rayleigh"
    rician_k_db: float = 9.0
    los: Sight = "drawn"
    shadowing_db: float | None = None
    carrier_hz: float = 3.5e9
    noise_figure_db: float = 0.0
    ue_height_m: float = 1.5
    helper_height_m: float = 1.5
    server_height_m: float | None = None
    ue_antenna_gain_db: float = 0.0
    helper_antenna_gain_db: float = 0.0
    server_antenna_gain_db: float = 0.0

    plugin_keys = ("channel",)
    later_keys: ClassVar[tuple[str, ...]] = (
        "channel",
        "fading",
        "rician_k_db",
        "los",
        "shadowing_db",
        "carrier_hz",
        "noise_figure_db",
        "ue_height_m",
        "helper_height_m",
        "server_height_m",
        "ue_antenna_gain_db",
        "helper_antenna_gain_db",
        "server_antenna_gain_db",
    )

    def __post_init__(self) -> None:
        for key in _BOUNDS:
            if key not in _OPTIONAL or getattr(self, key) is not None:
                object.__setattr__(self, key, _validated(key, getattr(self, key)))
        check_choice("fading", self.fading, Fading)
        check_choice("los", self.los, Sight)

    def check(self, request: Request) -> None:
        """Refuse sizes past the limits, and lists that do not fit the sizes."""
        check_sizes(request.n_ues, request.n_helpers, request.n_servers, request.n_rbs)
        for key, size_key in _ONE_FOR_EACH.items():
            value, size = getattr(self, key), getattr(request, size_key)
            if isinstance(value, tuple) and len(value) != size:
                raise InputError(
                    f"scenario.{key} has {len(value)} values but {size_key} is {size}; "
                    f"give one number or a list of {size}"
                )


def check_choice(key: str, value: object, literal: Any) -> None:
    if not isinstance(value, str) or value not in get_args(literal):
        raise InputError(f"scenario.{key} is {value!r}; give one of {', '.join(get_args(literal))}")


def _validated(key: str, value: Any) -> Numbers:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    if not is_list or not (key in _RANGES or key in _ONE_FOR_EACH):
        return _number(key, key, value)
    values = tuple(_number(key, f"{key}[{index}]", item) for index, item in enumerate(value))
    if key in _RANGES and (len(values) != 2 or values[0] > values[1]):
        raise InputError(
            f"scenario.{key} is {value}; give one number, or [low, high] for a uniform draw"
        )
    return values


def _number(key: str, label: str, value: Any) -> float:
    low, high = _BOUNDS[key]
    whole = key == "max_ues"
    is_number = not isinstance(value, bool) and issubclass(type(value), Real)
    if not is_number or not low <= value <= high or (whole and value % 1):
        wanted = "a whole number" if whole else "a number"
        shown = repr(value) if isinstance(value, str) else value
        raise InputError(f"scenario.{label} is {shown}; give {wanted} from {low:g} to {high:g}")
    return int(value) if whole else float(value)
