"""The types and ranges of the keys outside the groups. Their defaults are in conf/config.yaml."""

import math
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal

from nomamec.config.values import collapsed, spelt, sweep_hint, typed
from nomamec.model.errors import InputError
from nomamec.model.instance import Instance, check_sizes
from nomamec.scenarios.protocol import Request

DEFAULT_TRIALS = 100
MAX_POINTS = 100_000
MAX_TRIALS = 100_000_000
MAX_ACTORS = 10_000
MAX_SEED = 2**63 - 1

REQUEST_KEYS: dict[str, Any] = {
    "n_ues": int,
    "n_helpers": int,
    "n_servers": int,
    "n_rbs": int,
    "data_bits": float | tuple[float, ...],
    "weight_energy": float | tuple[float, ...],
}
"""What a scenario is asked for. An instance file sets these itself."""

TRIAL_KEYS: dict[str, Any] = {"n_trials": int | None, "target_ci": float | None, "min_trials": int}
"""How many trials a point gets."""

RUN_KEYS: dict[str, Any] = {
    "output_dir": str | None,
    "parallel": Literal["auto", "trials", "candidates", "none"],
    "ray.address": str | None,
    "ray.n_actors": int | None,
    "ray.wait_s": float,
    "fail_fast": bool,
    "trial_timeout_s": float | None,
    "shard": Any,  # Shard.parse checks it.
}
"""One value for a whole run."""

KEYS = REQUEST_KEYS | {"objective": Literal["max", "sum"], "seed": int} | TRIAL_KEYS | RUN_KEYS

_ABOVE_ZERO = math.ulp(0.0)
_RANGES = {
    "data_bits": (1e-60, 1e60, "a positive, finite number of bits"),
    "weight_energy": (0, 1, "a number from 0 to 1"),
    "seed": (0, MAX_SEED, f"a whole number from 0 to {MAX_SEED}"),
    "n_trials": (1, MAX_TRIALS, f"a whole number from 1 to {MAX_TRIALS:,}"),
    "min_trials": (2, MAX_TRIALS, f"a whole number from 2 to {MAX_TRIALS:,}"),
    "target_ci": (_ABOVE_ZERO, 1 - 1e-16, "a fraction above 0 and under 1, such as 0.005"),
    "ray.n_actors": (1, MAX_ACTORS, f"a whole number from 1 to {MAX_ACTORS:,}"),
    "ray.wait_s": (0, 1e9, "a finite number of seconds, 0 or more"),
    "trial_timeout_s": (_ABOVE_ZERO, 1e9, "a positive number of seconds, or null for no limit"),
}


def checked(key: str, value: Any) -> Any:
    """The value of one of `KEYS`, in its type and within its range."""
    is_scalar = isinstance(value, int | float | str | None)
    return _checked_scalar(key, value) if is_scalar else _checked(key, value)


def _checked(key: str, value: Any) -> Any:
    value = typed(key, value, KEYS[key])
    if value == "":
        raise InputError(f"{key} is empty; give a value or leave the key out")
    if key in _RANGES and value is not None:
        low, high, wanted = _RANGES[key]
        for number in value if isinstance(value, tuple) else (value,):
            if not low <= number <= high:
                raise InputError(f"{key} is {spelt(value)}; give {wanted}")
    return value


_checked_scalar = lru_cache(maxsize=1024, typed=True)(_checked)  # a grid repeats its values


def check_grid_size(n_points: int, label: str) -> None:
    if n_points > MAX_POINTS:
        count = f"{n_points:,}" if n_points < 10**15 else f"{Decimal(n_points):.1e}"
        raise InputError(
            f"{label} has {count} points, over the limit of {MAX_POINTS:,}; use fewer values"
        )


def checked_trial(trial: Any) -> int:
    if not 0 <= (trial := typed("trial", trial, int)) <= MAX_SEED:
        raise InputError(f"trial is {trial}; trials are numbered from 0")
    return trial


def make_request(settings: Mapping[str, Any]) -> Request:
    """The request that the `REQUEST_KEYS` among `settings` spell."""
    n_ues, n_helpers, n_servers, n_rbs, *tasks = (checked(k, settings[k]) for k in REQUEST_KEYS)
    check_sizes(n_ues, n_helpers, n_servers, n_rbs)
    for key, value in zip(("data_bits", "weight_energy"), tasks, strict=True):
        if isinstance(value, tuple) and len(value) != n_ues:
            raise InputError(
                f"{key} is a list of {len(value)}, but n_ues is {n_ues}; "
                f"give one number, or one for each UE{sweep_hint(key, value)}"
            )
    data_bits, weights = (v if isinstance(v, tuple) else (v,) * n_ues for v in tasks)
    return Request(n_ues, n_helpers, n_servers, n_rbs, data_bits, weights)


def request_of(instance: Instance) -> Request:
    """The request that has this instance's sizes and tasks."""
    return Request(
        instance.n_ues,
        instance.n_helpers,
        instance.n_servers,
        instance.n_rbs,
        tuple(float(ue.data_bits) for ue in instance.ues),
        tuple(float(ue.weight_energy) for ue in instance.ues),
    )


def request_settings(request: Request) -> dict[str, Any]:
    """The inverse of `make_request`, with one number where all UEs have the same."""
    values = {key: collapsed(getattr(request, key)) for key in REQUEST_KEYS}
    return {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}
