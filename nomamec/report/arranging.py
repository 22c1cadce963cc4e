"""Giving each swept key its role: the x axis, the lines, or separate figures.

Every key has such a role or follows from those that do, so no mark stands for two points.
"""

import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nomamec.model.errors import InputError
from nomamec.report.labels import Renames
from nomamec.report.layout import MAX_LINES, METHODS, Configs, Keys, Layout, family_of, is_method
from nomamec.report.namesakes import told_apart
from nomamec.results.swept import swept_values
from nomamec.results.versions import labelled_loaded

_MAX_LINES_OF_ONE_KEY = 12
_LEADING = ("scenario", "scenario_path", "n_ues", "n_helpers", "n_servers", "n_rbs")
_NO_AXIS = "none"
_LEVEL_OF_CALLER = 4  # Of a plot_* function, as seen from `layout_of`.


def layout_of(
    trials: pd.DataFrame,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    label: Renames | None = None,
    pool: str | None = None,
) -> Layout:
    """The layout of a frame for one pair of axes: every key that is not on x makes lines."""
    if not {"config_id", "config", "trial", "status"} <= set(trials.columns) or trials.empty:
        raise InputError("give rows of nomamec.load(run_dir), with all of their columns")
    firsts = trials.drop_duplicates("config_id")
    stored = {c: json.loads(text) for c, text in firsts[["config_id", "config"]].to_numpy()}
    labelled, on_versions = labelled_loaded(stored)
    configs, on_names = told_apart(labelled)
    for text in (*on_versions, *on_names):
        warnings.warn(text, stacklevel=_LEVEL_OF_CALLER)
    if by is not None:  # A frame filtered down to one line still draws.
        constant = {name for name in trials.columns if firsts[name].astype(str).nunique() == 1}
        constant -= {key.removesuffix("_per_ue") for key in arrange(configs).keys}
        by = [name for name in ([by] if isinstance(by, str) else by) if name not in constant]
    layout = arrange(configs, x, by, pool)
    # A filtered frame may lack some of what is labelled, so the labels are not checked.
    return replace(layout, by=layout.by + layout.panels, panels=(), renames=label or {})


def arrange(
    configs: Configs,
    x: str | None = None,
    by: str | Sequence[str] | None = None,
    pool: str | None = None,
) -> Layout:
    """Give each swept key its role. `x` and `by` override the choice; "none" leaves one empty."""
    configs, pooled = _pooled(configs, pool)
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
        for added in [keys] if family in METHODS else [[key] for key in keys]:
            most_lines = len(layout.groups(lines))  # A key that splits no line always fits.
            if by is None:
                most_lines = max(most_lines, MAX_LINES if lines else _MAX_LINES_OF_ONE_KEY)
            if len(layout.groups([*lines, *added])) <= most_lines:
                lines += tuple(added)
    panels = tuple(key for key in rest if key not in lines)
    return Layout(_in_order(layout, x, panels), configs, x, along, lines, panels, pooled=pooled)


def _pooled(configs: Configs, pool: str | None) -> tuple[Configs, dict[str, dict[int, str]]]:
    """One point for all that differ only in their seed, and `Layout.pooled`."""
    if pool not in (None, "seed"):
        raise InputError(f"{pool} cannot be pooled, as its values are other experiments; pool seed")
    layout = Layout(_swept_settings(configs), configs)
    if pool not in layout.keys:
        return configs, {}
    groups = layout.groups([key for key in layout.keys if key != "seed"])
    pooled = {group[0]: {configs[c]["seed"]: c for c in group} for group in groups}
    return {c: {k: v for k, v in configs[c].items() if k != "seed"} for c in pooled}, pooled


def _in_order(layout: Layout, x: str | None, panels: Keys) -> dict[str, dict[str, Any]]:
    """The settings, sorted by panel and then by x."""
    order = list(layout.settings)
    if x and layout.is_numeric(x):
        order.sort(key=lambda c: -math.inf if (value := layout.settings[c][x]) is None else value)
    return {c: layout.settings[c] for panel in layout.groups(panels, order) for c in panel}


def _swept_settings(configs: Configs) -> dict[str, dict[str, Any]]:
    swept = swept_values(configs.values())
    order = (*METHODS, *_LEADING)
    keys = sorted(swept, key=lambda key: (_rank(order, family_of(key)), _rank(order, key)))
    return {c: {key: swept[key][i] for key in keys} for i, c in enumerate(configs)}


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
        if key != "seed" and not layout.is_namesake_key(key)
        if layout.is_numeric(key) or not is_method(key)
    ]
    # Methods alone make lines, unless they are crossed, as schemes with searches.
    crossed = [key for key in keys if key in METHODS and _is_crossed(layout, key)]
    return max(candidates or crossed, key=merit, default=None)


def _is_crossed(layout: Layout, choice: str) -> bool:
    """Whether a method's values are each combined with several values of the other keys.

    Searches that each come with their own solver are not.
    """
    others = [k for k in layout.keys if family_of(k) != choice and not layout.is_namesake_key(k)]
    if choice == "objective" or all(layout.determines([choice], key) for key in others):
        return False
    return 1 < len(layout.groups(others)) < len(layout.groups([*others, choice]))


def _moves_with(layout: Layout, x: str, key: str) -> bool:
    """Whether x fixes a key, as the number of UEs may fix that of RBs.

    A method or a scenario never counts on a numeric axis, or a line would join two of them.
    """
    if layout.is_namesake_key(key):
        return False
    is_choice = key in (*METHODS, "scenario")
    return not (is_choice and layout.is_numeric(x)) and layout.determines([x], key)


def _follows(layout: Layout, x: str, key: str) -> bool:
    """Whether a key is a method's parameter that x fixes, so that the method is still one line.

    An example is one search's time limit, paired with the size of the network.
    """
    choice = family_of(key)
    is_parameter = is_method(key) and choice != key and choice in layout.keys and choice != x
    is_parameter &= not layout.is_namesake_key(key)
    return is_parameter and layout.determines([x, choice], key) > layout.determines([choice], key)
