"""Which keys differ between configurations."""

from collections.abc import Iterable
from typing import Any

from nomamec.results.schema import COMPONENTS, TASK_MEANS

_SCORED = "matching.scored"  # tells scored answers from a search of the same name
_COLUMN_OF_KEY = {f"{group}.name": group for group in COMPONENTS} | {
    "scenario.path": "scenario_path"
}


def swept_values(configs: Iterable[dict[str, Any]]) -> dict[str, list[Any]]:
    """{column: its value in each configuration, or None}, for the keys that were swept.

    A key that only some configurations have, such as one solver's setting, counts only if it
    differs among those.
    """
    flat = [_flatten(config) for config in configs]
    swept = {}
    for key in dict.fromkeys(key for config in flat for key in config):
        if key.endswith("._target_") or key == _SCORED:
            if not _differs_within_a_name(flat, key):
                continue
        elif len({repr(config[key]) for config in flat if key in config}) < 2:
            continue
        values = [config.get(key, False if key == _SCORED else None) for config in flat]
        if key in TASK_MEANS:
            values = [v[0] if isinstance(v, tuple) and len(set(v)) == 1 else v for v in values]
            if len(set(values)) == 1:
                continue
            if any(isinstance(value, tuple) for value in values):
                key += "_per_ue"
        swept[_COLUMN_OF_KEY.get(key, key)] = values
    return swept


def _differs_within_a_name(flat: list[dict[str, Any]], key: str) -> bool:
    name = f"{key.rpartition('.')[0]}.name"
    pairs = {(config.get(name), config.get(key)) for config in flat}  # a built-in has none
    return len(pairs) > len({name for name, _ in pairs})


def _flatten(config: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = _hashable(value)
    return flat


def _hashable(value: Any) -> Any:
    if isinstance(value, dict):
        return tuple((key, _hashable(item)) for key, item in value.items())
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple) else value
