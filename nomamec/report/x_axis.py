"""Where each point stands on the x axis, and that axis's ticks and name."""

import numpy as np
from matplotlib.axes import Axes

from nomamec.report.labels import in_a_sentence
from nomamec.report.layout import Layout
from nomamec.report.style import TIGHT, label_axis, literal, make_room

_MAX_TICK_LABELS = 20


def numeric_places(ax: Axes, layout: Layout) -> dict[str, float]:
    key = str(layout.x)
    places = {c: values[key] for c, values in layout.settings.items() if values[key] is not None}
    distinct = sorted(set(places.values()))
    # Evenly spaced values are meant for a linear axis, however wide their range.
    steps = np.diff(distinct)
    is_uneven = steps.max() > 5 * steps.min()
    ax.update_datalim([(distinct[0], 0), (distinct[-1], 0)], updatey=False)
    label_axis(ax.xaxis, layout.quantity(key), distinct, may_log=bool(is_uneven))
    if ax.get_xscale() == "linear" and len(distinct) <= 7:
        factors = np.diff(np.log(distinct)) if distinct[0] > 0 else None
        if is_uneven and factors is not None and factors.max() < 2.5 * factors.min():
            formatter = ax.xaxis.get_major_formatter()
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter(formatter)
            ax.minorticks_off()
        if ax.get_xscale() == "log" or steps.min() >= steps.sum() / 10:
            ax.set_xticks(distinct)
    return places


def category_places(ax: Axes, layout: Layout) -> dict[str, float]:
    """Lines stand side by side in each category. With no x axis, they are the categories."""
    keys = layout.x_keys or layout.by
    places: dict[str, float] = dict(layout.group_numbers(keys))
    firsts = [group[0] for group in layout.groups(keys)]
    if layout.x:
        lines = layout.group_numbers(layout.by)
        n_lines = max(lines.values()) + 1
        places = {c: x + 0.6 * ((lines[c] + 0.5) / n_lines - 0.5) for c, x in places.items()}
    if layout.x or len(keys) == 1:
        names = [", ".join(layout.text(c, key) for key in keys) for c in firsts]
        first, *others = (layout.quantity(key).name for key in keys)
        ax.set_xlabel(literal(", ".join([first, *map(in_a_sentence, others)])))
    else:
        names = [layout.describe(c, keys) for c in firsts]
    step = -(-len(names) // _MAX_TICK_LABELS)
    if len(names) <= 6:
        width = max(48 // len(names), 10)
        parts = [name.split(", ") if len(keys) > 1 else [name] for name in names]
        labels = ["\n".join(literal(part, width) for part in own) for own in parts]
        spacing = TIGHT if "\n" in "".join(labels) else {}
        ax.set_xticks(range(len(names)), labels, size=8 if len(names) < 5 else 7, **spacing)
    else:
        labels = [literal(name, 34) for name in names[::step]]
        ax.set_xticks(range(0, len(names), step), labels, rotation=90, size=7, **TIGHT)
        make_room(ax, min(max(map(len, labels)), 34) / 3)
    ax.set_xlim(-0.5, len(names) - 0.5)
    return places
