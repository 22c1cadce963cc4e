"""One trial's matching, on a map or, where the instance has no positions, as a diagram."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray, Instance
from nomamec.report.line_styles import COLOURS
from nomamec.report.point_names import name_points
from nomamec.report.style import add_footnotes, add_legend, drawing_on, figure_of, fit_height

MAP_HEIGHT_IN = 2.6
_MAX_NAMED_UES = 12  # A larger network has smaller marks, thinner links and no names.
_UNKNOWN_SHARE = 0.3  # Sets the width of a link whose scheme does not name its share.
_MARGIN = 0.12  # Room for the names of the outermost nodes, as a share of the axes.


class _Look(NamedTuple):
    name: str
    letter: str
    marker: str
    colour: str


_SIDES = {
    "ue": _Look("UE", "U", "o", COLOURS[0]),
    "helper": _Look("Helper", "H", "^", COLOURS[1]),
    "server": _Look("Server", "S", "s", COLOURS[2]),
}
# For each column that names a partner: the link's label, the partner's side, and the dashes.
_LINKS = {
    "helper": ("To helper", "helper", "--"),
    "server": ("To server", "server", "-"),
    "second_server": ("To second server", "server", ":"),
}


def plot_map(
    ues: pd.DataFrame, instance: Instance | None = None, *, title: str = "", ax: Axes | None = None
) -> Axes:
    """Draw the rows of one trial of the `ues` table. A link is as wide as its share of the task."""
    if ues.empty or ues["ue"].duplicated().any():
        raise InputError("give the rows of one solved trial of one configuration")
    with drawing_on(ax, MAP_HEIGHT_IN) as drawn_on:
        draw_map(drawn_on, ues, instance, title, owns_figure=ax is None)
    return drawn_on


def draw_map(
    ax: Axes,
    ues: pd.DataFrame,
    instance: Instance | None,
    title: str,
    owns_figure: bool,
    footnotes: Sequence[str] = (),
) -> None:
    places = _places(ues, instance)
    entries = _draw_nodes(ax, ues, places) + _draw_links(ax, ues, places)
    if instance is not None and instance.positions is not None:
        ax.set(xlabel="x (m)", ylabel="y (m)")
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.set(xticks=[], yticks=[], frame_on=False)
    ax.margins(_MARGIN)
    add_legend(ax, entries, title)
    add_footnotes(ax, footnotes)
    if owns_figure:  # The names are placed for the final size.
        fit_height(figure_of(ax), MAP_HEIGHT_IN)
        ax.autoscale()
    if len(ues) <= _MAX_NAMED_UES:
        name_points(ax, _names(ues, places))


def map_table(ues: pd.DataFrame, instance: Instance | None) -> pd.DataFrame:
    """A row for each node with its position, and for each UE with its allocation too."""
    rows: list[dict[str, Any]] = []
    is_map = instance is not None and instance.positions is not None
    for side, places in _places(ues, instance).items():
        for index, (x_m, y_m) in enumerate(places if is_map else np.full_like(places, np.nan)):
            ue = index if side == "ue" else -1
            rows.append({"node": side, "index": index, "x_m": x_m, "y_m": y_m, "ue": ue})
    return pd.DataFrame(rows).merge(ues, "left", on="ue").drop(columns="ue")


def _places(ues: pd.DataFrame, instance: Instance | None) -> dict[str, FloatArray]:
    """The (x, y) of each side's nodes: their positions, or else three columns of a diagram."""
    if instance is not None and instance.positions is not None:
        return dict(zip(_SIDES, instance.positions, strict=True))
    if instance is not None:
        counts = [instance.n_ues, instance.n_helpers, instance.n_servers]
    else:
        columns = (["ue"], ["helper"], ["server", "second_server"])
        counts = [int(ues[names].fillna(-1).to_numpy().max()) + 1 for names in columns]
    return {
        side: np.column_stack([np.full(count, x), -(np.arange(count) + 0.5) / max(count, 1)])
        for side, count, x in zip(_SIDES, counts, (0.0, -1.0, 1.0), strict=True)
    }


def _draw_nodes(
    ax: Axes, ues: pd.DataFrame, places: dict[str, FloatArray]
) -> list[tuple[Any, str]]:
    """Draw the nodes, the matched ones filled, and return the legend's entries."""
    entries: list[tuple[Any, str]] = []
    for side, (name, _, marker, colour) in _SIDES.items():
        matched = _matched(ues, side)
        look: dict[str, Any] = {"marker": marker, "color": colour, "linestyle": "none"}
        look |= {"markersize": 5 if len(ues) <= _MAX_NAMED_UES else 3, "zorder": 3}
        if len(places[side]):
            ax.plot(*places[side].T, markerfacecolor="white", **look)
            entries.append((ax.plot(*places[side][matched].T, **look)[0], name))
    return entries


def _matched(ues: pd.DataFrame, side: str) -> list[int]:
    columns = [side, "second_server"] if side == "server" else [side]
    return sorted({int(index) for column in columns for index in ues[column].dropna()})


def _names(ues: pd.DataFrame, places: dict[str, FloatArray]) -> dict[str, FloatArray]:
    rbs = dict(ues[["ue", "rb"]].dropna().to_numpy())
    names = {}
    for side, (_, letter, _, _) in _SIDES.items():
        for index in _matched(ues, side):
            rb = f", RB {int(rbs[index])}" if side == "ue" and index in rbs else ""
            names[f"{letter}{index}{rb}"] = places[side][index]
    return names


def _links(ues: pd.DataFrame, column: str) -> np.ndarray:
    """A row (UE, partner, share of the task) for each link to the partners in this column.

    A user's scheme may give out no RBs, and may have no variable for the share.
    """
    links = ues.reindex(columns=["ue", column, f"share_{column}"])
    links = links.apply(pd.to_numeric, errors="coerce").astype(float)
    shares = links[f"share_{column}"]
    can_send = ues["rb"].notna() if ues["rb"].notna().any() else shares != 0
    links[f"share_{column}"] = shares.fillna(_UNKNOWN_SHARE).clip(0, 1)
    return links[can_send].dropna().to_numpy()


def _draw_links(
    ax: Axes, ues: pd.DataFrame, places: dict[str, FloatArray]
) -> list[tuple[Any, str]]:
    entries: list[tuple[Any, str]] = []
    for column, (label, side, dashes) in _LINKS.items():
        look: dict[str, Any] = {"color": _SIDES[side].colour, "linestyle": dashes}
        links = _links(ues, column)
        for ue, partner, share in links:
            ends = np.array([places["ue"][int(ue)], places[side][int(partner)]])
            ax.plot(
                *ends.T, linewidth=0.3 + (2 if len(ues) <= _MAX_NAMED_UES else 1) * share, **look
            )
        if len(links):
            entries.append((Line2D([], [], **look), label))
    return entries
