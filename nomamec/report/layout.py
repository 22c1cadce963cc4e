"""The axes of a sweep: which key runs along x, which make lines, and which make separate figures.

Every swept key has such a role or follows from those that do, so no mark stands for two points.
"""

import json
import math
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
from nomamec.results.swept import swept_values

MAX_LINES = 8
"""A further key makes separate figures, not lines, if a figure would have more than these."""
_MAX_LINES_OF_ONE_KEY = 12
_MAX_LISTED = 12  # Values or names in an error message.
_METHODS = ("baseline", "matching", "solver", "objective")
_LEADING = ("scenario", "scenario_path", "n_ues", "n_helpers", "n_servers", "n_rbs")
_NO_AXIS = "none"

Keys = tuple[str, ...]


def family_of(key: str) -> str:
    """The component that a key chooses or sets: `matching` for `matching` and `matching.gap`."""
    return "scenario" if key == "scenario_path" else key.partition(".")[0]


def is_method(key: str) -> bool:
    """Whether a key leaves a trial's instance as it is, so that its values can be paired."""
    return family_of(key) in _METHODS


@dataclass(frozen=True)
class Layout:
    """The points of a sweep, and the role of each swept key in its figures.

    settings: the swept values of each point, by `config_id`.
    configs: the whole configuration of each point.
    x: the key on the x axis. `along` has the keys that move together with it.
    by: the keys whose values make the lines of a figure.
    panels: the keys whose values make separate figures.
    renames: the user's labels.
    """

    settings: dict[str, dict[str, Any]]
    configs: Mapping[str, dict[str, Any]]
    x: str | None = None
    along: Keys = ()
    by: Keys = ()
    panels: Keys = ()
    renames: Renames = field(default_factory=dict)

    @property
    def keys(self) -> Keys:
        return tuple(next(iter(self.settings.values())))

    @property
    def instance_keys(self) -> Keys:
        return tuple(key for key in self.keys if not is_method(key))

    @property
    def x_keys(self) -> Keys:
        return (self.x, *self.along) if self.x else ()

    @property
    def drawn_keys(self) -> Keys:
        """The keys that tell marks apart: all but a method's parameters that follow from x."""
        return tuple(key for key in self.keys if key in (*self.x_keys, *self.by, *self.panels))

    def values(self, config_id: str, keys: Iterable[str]) -> tuple[Any, ...]:
        return tuple(self.settings[config_id][key] for key in keys)

    def describe(self, config_id: str, keys: Iterable[str]) -> str:
        settings = self.settings[config_id]
        named = {k: settings[k] for k in keys if (config_id, k) not in self._implied}
        return labels.describe(named, self.renames)

    def text(self, config_id: str, key: str) -> str:
        return labels.value_text(key, self.settings[config_id][key], self.renames)

    def quantity(self, key: str, among: Iterable[str] | None = None) -> Quantity:
        """The name and unit of a key, or those of a metric at these points."""
        points = list(self.settings if among is None else dict.fromkeys(among))
        weights = {as_setting(self.configs[c].get("weight_energy")) for c in points}
        key = self.own_metric(points) if key == OWN_OBJECTIVE else key
        return labels.quantity_of(key, self.renames, weights)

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
        """Parameters that a label need not give, as their method or scenario has one value."""
        return {
            (config_id, key)
            for key in self.keys
            if family_of(key) != key and family_of(key) in self.keys
            for choice in self.groups([family_of(key)])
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
        choices = self.groups([family_of(key)] if family_of(key) in self.keys else [])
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
            found = dict.fromkeys(self.settings[config_id][key] for config_id in chosen)
            if missing := [option for option in options if option not in found]:
                listed = ", ".join(map(_as_typed, list(found)[:_MAX_LISTED]))
                raise InputError(f"no point has {name}={_as_typed(missing[0])}; it takes {listed}")
            chosen = [c for c in chosen if self.settings[c][key] in options]
        return chosen

    def table(self, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> pd.DataFrame:
        """Rows that each have a `config_id`, with that configuration's swept values in front."""
        filled = [{**self.settings[row["config_id"]], **row} for row in rows]
        names = list(dict.fromkeys(["config_id", *self.keys, *columns]))
        return pd.DataFrame(filled, columns=names)


def as_setting(value: Any) -> Any:
    return tuple(map(as_setting, value)) if isinstance(value, list | tuple) else value


def _as_typed(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def layout_of(
    trials: pd.DataFrame,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    label: Renames | None = None,
) -> Layout:
    """The layout of a frame for one pair of axes: every key that is not on x makes lines."""
    if not {"config_id", "config", "trial", "status"} <= set(trials.columns) or trials.empty:
        raise InputError("give rows of nomamec.load(run_dir), with all of their columns")
    firsts = trials.drop_duplicates("config_id")
    configs = {c: json.loads(text) for c, text in firsts[["config_id", "config"]].to_numpy()}
    if by is not None:  # A frame filtered down to one line still draws.
        constant = {name for name in trials.columns if firsts[name].astype(str).nunique() == 1}
        constant -= {key.removesuffix("_per_ue") for key in arrange(configs).keys}
        by = [name for name in ([by] if isinstance(by, str) else by) if name not in constant]
    layout = arrange(configs, x, by)
    # A filtered frame may lack some of what is labelled, so the labels are not checked.
    return replace(layout, by=layout.by + layout.panels, panels=(), renames=label or {})


def arrange(
    configs: Mapping[str, dict[str, Any]],
    x: str | None = None,
    by: str | Sequence[str] | None = None,
) -> Layout:
    """Give each swept key its role. `x` and `by` override the choice; "none" leaves one empty."""
    layout = Layout(_swept_settings(configs), configs)
    names = [by] if isinstance(by, str) else by or ()
    lines = tuple(dict.fromkeys(layout.key_named(name) for name in names if name != _NO_AXIS))
    if x is None:
        x = _choose_x(layout, [key for key in layout.keys if key not in lines])
    else:
        x = None if x == _NO_AXIS else layout.key_named(x)
    if x in lines:
        raise InputError(f"{x} is given both as x and as by; keep it in one of them")
    rest = [key for key in layout.keys if key != x and key not in lines]
    along = tuple(key for key in rest if x and _moves_with(layout, x, key))
    rest = [key for key in rest if key not in along and not (x and _follows(layout, x, key))]
    for family in dict.fromkeys(map(family_of, rest)):
        keys = [key for key in rest if family_of(key) == family]
        for added in [keys] if family in _METHODS else [[key] for key in keys]:
            most_lines = len(layout.groups(lines))  # A key that splits no line always fits.
            if by is None:
                most_lines = max(most_lines, MAX_LINES if lines else _MAX_LINES_OF_ONE_KEY)
            if len(layout.groups([*lines, *added])) <= most_lines:
                lines += tuple(added)
    panels = tuple(key for key in rest if key not in lines)
    return Layout(_in_order(layout, x, panels), configs, x, along, lines, panels)


def _in_order(layout: Layout, x: str | None, panels: Keys) -> dict[str, dict[str, Any]]:
    """The settings, sorted by panel and then by x."""
    order = list(layout.settings)
    if x and layout.is_numeric(x):
        order.sort(key=lambda c: -math.inf if (value := layout.settings[c][x]) is None else value)
    return {c: layout.settings[c] for panel in layout.groups(panels, order) for c in panel}


def _swept_settings(configs: Mapping[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    swept = swept_values(configs.values())
    order = (*_METHODS, *_LEADING)
    keys = sorted(swept, key=lambda key: (_rank(order, family_of(key)), _rank(order, key)))
    settings = {c: {key: swept[key][i] for key in keys} for i, c in enumerate(configs)}
    if len({tuple(values.values()) for values in settings.values()}) < len(settings):
        # The same settings under two versions of an input or an algorithm.
        return {c: values | {"config_id": c} for c, values in settings.items()}
    return settings


def _rank(order: Keys, key: str) -> int:
    return order.index(key) if key in order else len(order)


def _choose_x(layout: Layout, keys: list[str]) -> str | None:
    """The key for the x axis, if any suits.

    Numbers go before names, the instance before a method's parameter, and then most values win.
    """

    def merit(key: str) -> tuple[bool, bool, bool, int]:
        is_whole = all(values[key] is not None for values in layout.settings.values())
        names_a_file = key == "scenario_path" and is_whole
        is_axis = layout.is_numeric(key) or names_a_file
        return is_axis, is_whole, not is_method(key), len(layout.groups([key]))

    candidates = [
        key
        for key in keys
        if key not in ("seed", "config_id") and (layout.is_numeric(key) or not is_method(key))
    ]
    # Methods alone make lines, unless they are crossed, as schemes with searches.
    crossed = [key for key in keys if key in _METHODS and _is_crossed(layout, key)]
    return max(candidates or crossed, key=merit, default=None)


def _is_crossed(layout: Layout, choice: str) -> bool:
    """Whether a method's values are each combined with several values of the other keys.

    Searches that each come with their own solver are not.
    """
    others = [key for key in layout.keys if family_of(key) != choice]
    if choice == "objective" or all(layout.determines([choice], key) for key in others):
        return False
    return 1 < len(layout.groups(others)) < len(layout.groups([*others, choice]))


def _moves_with(layout: Layout, x: str, key: str) -> bool:
    """Whether x fixes a key, as the number of UEs may fix that of RBs.

    A method or a scenario never counts on a numeric axis, or a line would join two of them.
    """
    is_choice = key in (*_METHODS, "scenario")
    return not (is_choice and layout.is_numeric(x)) and layout.determines([x], key)


def _follows(layout: Layout, x: str, key: str) -> bool:
    """Whether a key is a method's parameter that x fixes, so that the method is still one line.

    An example is one search's time limit, paired with the size of the network.
    """
    choice = family_of(key)
    is_parameter = is_method(key) and choice != key and choice in layout.keys and choice != x
    return is_parameter and layout.determines([x, choice], key) > layout.determines([choice], key)
