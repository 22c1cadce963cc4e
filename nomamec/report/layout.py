"""The points of a sweep, and the role that each swept key has in its figures."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from nomamec.model.errors import InputError
from nomamec.report import labels
from nomamec.report.labels import (
    METRIC_OF_OBJECTIVE,
    METRICS,
    OWN_OBJECTIVE,
    Quantity,
    Renames,
    is_number,
)
from nomamec.results.schema import COMPONENTS

MAX_LINES = 8
"""A further key makes separate figures, not lines, if a figure would have more than these."""
METHODS = ("baseline", "matching", "solver", "objective")
_NAMESAKE_SETTINGS = ("version", "version_", "scored", "_target_")
_MAX_LISTED = 12  # Values or names in an error message.
_TRIALS_PER_SEED = 2**40  # A pooled trial's number is its own plus a multiple of this.

Keys = tuple[str, ...]
Configs = Mapping[str, dict[str, Any]]
"""The configuration of each `config_id`."""


def family_of(key: str) -> str:
    """The component that a key chooses or sets: `matching` for `matching` and `matching.gap`."""
    return "scenario" if key == "scenario_path" else key.partition(".")[0]


def is_method(key: str) -> bool:
    """Whether a key leaves a trial's instance as it is, so that its values can be paired."""
    return family_of(key) in METHODS


def is_built_in(component: Mapping[str, Any]) -> bool:
    """Whether a component's settings, such as `config["solver"]`, are not those of a namesake."""
    is_ours = component.get("_target_", "nomamec.").startswith("nomamec.")
    return is_ours and not component.get("scored")


@dataclass(frozen=True)
class Layout:
    """The points of a sweep, and the role of each swept key in its figures.

    settings: the swept values of each point, by `config_id`.
    configs: the whole configuration of each point.
    x: the key on the x axis. `along` has the keys that move together with it.
    by: the keys whose values make the lines of a figure.
    panels: the keys whose values make separate figures.
    renames: the user's labels.
    pooled: for a point that stands for several seeds, the `config_id` of each seed.
    """

    settings: dict[str, dict[str, Any]]
    configs: Configs
    x: str | None = None
    along: Keys = ()
    by: Keys = ()
    panels: Keys = ()
    renames: Renames = field(default_factory=dict)
    pooled: Mapping[str, Mapping[int, str]] = field(default_factory=dict)

    @property
    def keys(self) -> Keys:
        return tuple(next(iter(self.settings.values())))

    @property
    def instance_keys(self) -> Keys:
        return tuple(key for key in self.keys if not is_method(key))

    @property
    def problem_keys(self) -> Keys:
        """Points that agree in these solve the same problems, and so can share a bound."""
        return tuple(key for key in self.keys if family_of(key) not in ("solver", "matching"))

    @property
    def x_keys(self) -> Keys:
        return (self.x, *self.along) if self.x else ()

    @property
    def drawn_keys(self) -> Keys:
        """The keys that tell marks apart: all but a method's parameters that follow from x."""
        return tuple(key for key in self.keys if key in (*self.x_keys, *self.by, *self.panels))

    def without_role(self, key: str) -> "Layout":
        """For figures or tables that are each of one value of this key."""
        by = tuple(other for other in self.by if other != key)
        return replace(self, by=by, panels=tuple(other for other in self.panels if other != key))

    def values(self, config_id: str, keys: Iterable[str]) -> tuple[Any, ...]:
        return tuple(self.settings[config_id][key] for key in keys)

    def describe(self, config_id: str, keys: Iterable[str]) -> str:
        settings = self.settings[config_id]
        named = {k: settings[k] for k in keys if (config_id, k) not in self._implied}
        return labels.describe(named, self.renames)

    def name_of(self, config_id: str, group: str) -> str:
        """The label of a point's search, scheme or solver, whether or not that is swept."""
        name = labels.value_text(group, self.configs[config_id][group]["name"], self.renames)
        return ", ".join(filter(None, [name, self.describe(config_id, self._namesake_keys(group))]))

    def is_namesake_key(self, key: str) -> bool:
        """Whether a key tells apart methods or inputs of one name, as `matching.version` does."""
        if key.partition(".")[2] not in _NAMESAKE_SETTINGS:
            return False
        return not any(is_number(values[key]) for values in self.settings.values())

    def _namesake_keys(self, group: str) -> list[str]:
        keys = (f"{group}.{name}" for name in _NAMESAKE_SETTINGS)
        return [key for key in keys if key in self.keys and self.is_namesake_key(key)]

    def _choices(self, key: str) -> list[list[str]]:
        """The points, grouped by the choice of the component that this key belongs to."""
        family = family_of(key)
        keys = [family] if family in self.keys else []
        if not self.is_namesake_key(key):
            # Two classes of one name are two methods. Two versions of a class share their keys.
            keys += [k for k in self._namesake_keys(family) if ".version" not in k]
        return self.groups(keys)

    def text(self, config_id: str, key: str) -> str:
        return labels.value_text(key, self.settings[config_id][key], self.renames)

    def quantity(self, key: str, among: Iterable[str] | None = None) -> Quantity:
        """The name and unit of a key, or those of a metric at these points."""
        points = list(self.settings if among is None else dict.fromkeys(among))
        weights = {as_setting(self.configs[c].get("weight_energy")) for c in points}
        key = self.own_metric(points) if key == OWN_OBJECTIVE else key
        return labels.quantity_of(key, self.renames, weights)

    def channel_of(self, points: Iterable[str]) -> str:
        """A sentence that names the radio channel of these points."""
        return labels.channel_sentence(self.configs[c]["scenario"] for c in dict.fromkeys(points))

    def own_metric(self, among: Iterable[str] | None = None) -> str:
        """What these points minimise."""
        points = self.settings if among is None else among
        objectives = {self.configs[config_id]["objective"] for config_id in points}
        return METRIC_OF_OBJECTIVE[objectives.pop()] if len(objectives) == 1 else OWN_OBJECTIVE

    def renamed(self, renames: Renames | None) -> "Layout":
        """With the user's labels, each of which must name something in the run."""
        choices = [
            (key, value)
            for config_id, config in self.configs.items()
            for key, value in (
                *self.settings.get(config_id, {}).items(),
                *((group, config[group]["name"]) for group in COMPONENTS),
            )
            if isinstance(value, str)
        ]
        keys = [key.removesuffix("_per_ue") for key in self.keys]
        names = list(dict.fromkeys([*(value for _, value in choices), *keys]))
        known = {*names, *METRICS, *(labels.value_text(*choice) for choice in choices)}
        known |= {self.quantity(key).name for key in (*keys, *METRICS)}
        for old, new in (renames or {}).items():
            if old not in known:
                listed = ", ".join(names[: 2 * _MAX_LISTED])
                raise InputError(f"nothing is called {old}; label a metric, or one of {listed}")
            if not isinstance(new, str) or not new.strip():
                raise InputError(f"the label for {old} is {new!r}; give some text")
        return replace(self, renames=dict(renames or {}))

    @cached_property
    def _implied(self) -> set[tuple[str, str]]:
        """(config_id, key) of the parameters that a label omits: their method has one value."""
        return {
            (config_id, key)
            for key in self.keys
            if family_of(key) != key and len(self._choices(key)) > 1
            for choice in self._choices(key)
            if len(self.groups([key], choice)) == 1
            for config_id in choice
        }

    def groups(self, keys: Sequence[str], among: Iterable[str] | None = None) -> list[list[str]]:
        """The configurations that share their values of these keys."""
        groups: dict[tuple[Any, ...], list[str]] = {}
        for config_id in self.settings if among is None else among:
            groups.setdefault(self.values(config_id, keys), []).append(config_id)
        return list(groups.values())

    def group_numbers(self, keys: Sequence[str]) -> dict[str, int]:
        return {c: number for number, group in enumerate(self.groups(keys)) for c in group}

    def numbers_of(self, config_ids: pd.Series, keys: Sequence[str]) -> np.ndarray:
        """`group_numbers` for each row."""
        codes, points = pd.factorize(config_ids)
        numbers = self.group_numbers(keys)
        return np.array([numbers[config_id] for config_id in points], np.int64)[codes]

    def determines(self, keys: Sequence[str], other: str) -> bool:
        """Whether points that agree in these keys also agree in the other."""
        return len(self.groups([*keys, other])) == len(self.groups(keys))

    def is_numeric(self, key: str) -> bool:
        """Whether it has several numbers, and nothing else but gaps where a method lacks it."""
        choices = self._choices(key)
        taken = [{self.settings[config_id][key] for config_id in choice} for choice in choices]
        values = set().union(*(values for values in taken if values != {None}))
        return len(values) > 1 and all(map(is_number, values))

    def key_named(self, name: str) -> str:
        for key in (name, f"{name}_per_ue", name.replace(".", "_")):
            if key in self.keys:
                return key
        swept = f"choose among {', '.join(self.keys)}" if self.keys else "it has a single point"
        raise InputError(f"{name} is not swept in this run; {swept}")

    def points_with(self, wanted: Mapping[str, Any]) -> list[str]:
        """The configurations that have the given value, or one of a set of values, of each key."""
        chosen = list(self.settings)
        for name, value in wanted.items():
            key = self.key_named(name)
            options = value if isinstance(value, set | frozenset) else {as_setting(value)}
            options = {self._name_of_class(key, option) for option in options}
            found = dict.fromkeys(self.settings[config_id][key] for config_id in chosen)
            if missing := [option for option in options if option not in found]:
                listed = ", ".join(map(_as_typed, list(found)[:_MAX_LISTED]))
                raise InputError(f"no point has {name}={_as_typed(missing[0])}; it takes {listed}")
            chosen = [c for c in chosen if self.settings[c][key] in options]
        return chosen

    def _name_of_class(self, key: str, value: Any) -> Any:
        """A plug-in's name for its `module.Class`. Any other value stays."""
        if key in COMPONENTS and isinstance(value, str):
            for config in self.configs.values():
                if config[key].get("_target_") == value:
                    return config[key]["name"]
        return value

    @property
    def stored_ids(self) -> list[str]:
        """The `config_id`s of the stored rows that these points consist of."""
        return [c for point in self.settings for c in self.stored_ids_of(point)]

    def stored_ids_of(self, point: str) -> list[str]:
        return list(self.pooled[point].values()) if self.pooled else [point]

    def pool(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Rows of any table, in which the seeds of a pooled point have become further trials.

        A seed's trial gets the same number at every point, so that methods stay paired.
        """
        if not self.pooled:
            return rows
        point_of = {c: point for point, seeds in self.pooled.items() for c in seeds.values()}
        place_of = {c: self._seeds.index(s) for own in self.pooled.values() for s, c in own.items()}
        rows = rows[rows["config_id"].isin(list(point_of))]
        codes, stored = pd.factorize(rows["config_id"])
        order = {point: number for number, point in enumerate(self.pooled)}
        points = np.array([order[point_of[c]] for c in stored], int)[codes]
        offsets = _TRIALS_PER_SEED * np.array([place_of[c] for c in stored], np.int64)[codes]
        config_ids = pd.Categorical.from_codes(points, pd.Index(list(order)))
        return rows.assign(config_id=config_ids, trial=rows["trial"] + offsets)

    def unpool(self, trials: pd.Series) -> pd.DataFrame:
        """The `trial` that each row had before `pool`, and its `seed` if seeds are pooled."""
        if not self.pooled:
            return trials.to_frame()
        places, numbers = np.divmod(trials.to_numpy(), _TRIALS_PER_SEED)
        return pd.DataFrame({"trial": numbers, "seed": np.array(self._seeds)[places]}, trials.index)

    @cached_property
    def _seeds(self) -> list[int]:
        return sorted({seed for seeds in self.pooled.values() for seed in seeds})

    def table(self, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
        """Rows that each have a `config_id`, with that configuration's swept values in front."""
        filled = [{**self.settings[row["config_id"]], **row} for row in rows]
        names = list(dict.fromkeys(["config_id", *self.keys, *columns]))
        return pd.DataFrame(filled, columns=names)


def as_setting(value: Any) -> Any:
    return tuple(map(as_setting, value)) if isinstance(value, list | tuple) else value


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
