"""Where each point stands on the x axis, and that axis's ticks and name."""

import math

import numpy as np
from matplotlib.axes import Axes

from nomamec.report.labels import in_a_sentence
from nomamec.report.layout import Layout, family_of
from nomamec.report.style import CLOSE_LINES, label_axis, plain_text

_UNEVEN_STEP_RATIO = 5
"""Values whose steps differ by less are meant for a linear axis, however wide their range."""
_GEOMETRIC_STEP_RATIO = 2.5
"""Values such as 1, 2, 5, 10, whose logarithms' steps differ by less, get a logarithmic axis."""
_MAX_TICKED_VALUES = 7  # Up to this many swept values get a tick each,
_LEAST_TICK_DISTANCE = 0.1  # unless two are closer than this share of the axis.

_DECADE_FACTOR = 3  # Values such as 0, 1e-4, 1e-2 grow by at least this factor after the 0.

_CATEGORY_WIDTH = 0.6  # The share of a category's room over which its marks are spread.
_MAX_HORIZONTAL_LABELS, _MAX_TICK_LABELS = 6, 20
# Where names are wrapped, in characters: all horizontal ones together, one of them, a vertical one.
_AXIS_CHARACTERS, _LEAST_CHARACTERS, _VERTICAL_CHARACTERS = 48, 10, 34


def numeric_positions(ax: Axes, layout: Layout) -> dict[str, float]:
    """Set up a numeric x axis, and return the x of each point that has one."""
    key = str(layout.x)
    positions = {c: values[key] for c, values in layout.settings.items() if values[key] is not None}
    distinct = sorted(set(positions.values()))
    steps = np.diff(distinct)
    is_uneven = steps.max() > _UNEVEN_STEP_RATIO * steps.min()
    ax.update_datalim([(distinct[0], 0), (distinct[-1], 0)], updatey=False)
    if distinct[0] == 0 and len(distinct) > 2 and _are_decades(distinct[1:]):
        ax.set_xscale("symlog", linthresh=distinct[1], linscale=0.9)
        ax.set_xticks(distinct, [_power_text(value) for value in distinct])
        ax.xaxis.minorticks_off()
        ax.set_xlabel(plain_text(str(layout.quantity(key))))
        return positions
    label_axis(ax.xaxis, layout.quantity(key), distinct, may_log=bool(is_uneven))
    if ax.get_xscale() == "linear" and len(distinct) <= _MAX_TICKED_VALUES:
        if is_uneven and _are_geometric(distinct):
            formatter = ax.xaxis.get_major_formatter()
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter(formatter)
            ax.minorticks_off()
        if ax.get_xscale() == "log" or steps.min() >= _LEAST_TICK_DISTANCE * steps.sum():
            ax.set_xticks(distinct)
    return positions


def _are_geometric(values: list[float]) -> bool:
    if values[0] <= 0:
        return False
    steps = np.diff(np.log(values))
    return bool(steps.max() < _GEOMETRIC_STEP_RATIO * steps.min())


def _are_decades(values: list[float]) -> bool:
    return bool(np.diff(np.log(values)).min() >= math.log(_DECADE_FACTOR))


def _power_text(value: float) -> str:
    digits, exponent = f"{value:e}".split("e")
    if value == 0:
        return "0"
    factor = "" if float(digits) == 1 else rf"{float(digits):g}\times"
    return f"${factor}10^{{{int(exponent)}}}$"


def category_positions(ax: Axes, layout: Layout) -> dict[str, float]:
    """Set up an x axis of names, and return the x of each point.

    Lines stand side by side in each category. With no key on x, the lines are the categories.
    """
    # A scheme's or a search's name stands for the parameters that come with it.
    keys = tuple(key for key in layout.x_keys if key == layout.x or family_of(key) != layout.x)
    keys = keys or layout.by
    positions: dict[str, float] = dict(layout.group_numbers(keys))
    firsts = [group[0] for group in layout.groups(keys)]
    if layout.x:
        lines = layout.group_numbers(layout.by)
        n_lines = max(lines.values()) + 1
        positions = {
            c: x + _CATEGORY_WIDTH * ((lines[c] + 0.5) / n_lines - 0.5)
            for c, x in positions.items()
        }
    if layout.x or len(keys) == 1:
        names = [", ".join(layout.text(c, key) for key in keys) for c in firsts]
        first, *others = (layout.quantity(key).name for key in keys)
        ax.set_xlabel(plain_text(", ".join([first, *map(in_a_sentence, others)])))
    else:
        names = [layout.describe(c, keys) for c in firsts]
    step = math.ceil(len(names) / _MAX_TICK_LABELS)
    if len(names) <= _MAX_HORIZONTAL_LABELS:
        width = max(_AXIS_CHARACTERS // len(names), _LEAST_CHARACTERS)
        parts = [name.split(", ") if len(keys) > 1 else [name] for name in names]
        labels = ["\n".join(plain_text(part, width) for part in own) for own in parts]
        spacing = CLOSE_LINES if "\n" in "".join(labels) else {}
        ax.set_xticks(range(len(names)), labels, size=8 if len(names) < 5 else 7, **spacing)
    else:
        labels = [plain_text(name, _VERTICAL_CHARACTERS) for name in names[::step]]
        ax.set_xticks(range(0, len(names), step), labels, rotation=90, size=7, **CLOSE_LINES)
    ax.set_xlim(-0.5, len(names) - 0.5)
    return positions
