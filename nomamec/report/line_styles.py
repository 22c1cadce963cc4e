"""Each method's colour, marker and dashes, which are the same in every report."""

import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from nomamec.report.layout import Layout, is_built_in

COLOURS = (
    *("#000000", "#D55E00", "#0072B2", "#009E73", "#AA4499"),
    *("#B8860B", "#56A0D3", "#777777", "#882255", "#332288"),
)
_PLUG_IN_COLOURS = (
    *("#E6002E", "#7A4B00", "#F070A8", "#6A00FF", "#7FAF00"),
    *("#F09000", "#004D40", "#D000D0", "#1F4BFF", "#556B2F"),
)
_MARKERS = "os^vDxP*<>h+p"
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2), (3, 1, 1, 1, 1, 1), (2, 2.5))
_FILLS = ("none", "full")
_UNFILLABLE_MARKERS = {"x": "X", "+": "d"}

# A built-in's style is its place here. Append new ones, or users' figures would change.
_BUILT_INS = {
    "matching": (
        *("fs_urhsm", "optimal", "random", "greedy", "annealing"),
        *("genetic", "exhaustive", "strongest", "gale_shapley"),
    ),
    "baseline": (
        *("noma_helper", "fdma_helper", "tdma_helper", "tdma_overlap", "noma_no_helper"),
        *("fdma_no_helper", "full_offload", "local_only", "binary"),
    ),
    "solver": ("ipca", "ao", "exact", "nlp", "given"),
}
_SCHEME_OF_ACCESS = {"noma": "noma_helper", "tdma": "tdma_helper", "server_only": "fdma_no_helper"}
"""`schemes.HelperAssisted` looks like the built-in that it extends, with filled markers."""
_USUAL_SOLVERS = ("ipca", "exact", "nlp", "given")
_SEARCH_STRIDE = 5
"""Where a line has a scheme and a search, the search's place counts this often for the marker."""


class LineStyle(NamedTuple):
    """Indices into the lists of colours, markers, dashes and fills, which wrap around."""

    colour: int = 0
    marker: int = 0
    dashes: int = 0
    fill: int = 0
    is_plug_in: bool = False

    def keywords(self, **changes: Any) -> dict[str, Any]:
        """The arguments of `Axes.plot`."""
        colours = _PLUG_IN_COLOURS if self.is_plug_in else COLOURS
        marker = _MARKERS[self.marker % len(_MARKERS)]
        is_filled = bool(self.fill % len(_FILLS))
        return {
            "color": colours[self.colour % len(colours)],
            "marker": _UNFILLABLE_MARKERS.get(marker, marker) if is_filled else marker,
            "fillstyle": _FILLS[self.fill % len(_FILLS)],
            "linestyle": (0, _DASHES[self.dashes % len(_DASHES)]),
        } | changes


def line_styles(
    layout: Layout, keys: Sequence[str], among: Iterable[str] | None = None
) -> dict[str, LineStyle]:
    """The style of each point, where the points that agree in `keys` make a line.

    A method's first line has the method's own style. Its further lines, for other parameters or
    versions, keep the colour and differ in marker and dashes. If there is only one method, they
    differ in colour too.
    """
    lines = layout.groups(keys, among)
    own_styles = [_own_style(layout, line[0], keys) for line in lines]
    is_one_method = len(set(own_styles)) == 1
    styles: dict[str, LineStyle] = {}
    n_earlier: Counter[LineStyle] = Counter()
    taken: set[tuple] = set()
    for line, own in zip(lines, own_styles, strict=True):
        n = n_earlier[own]
        n_earlier[own] += 1
        if is_one_method:
            style = own._replace(colour=own.colour + n, marker=own.marker + n)
        else:
            style = own._replace(marker=own.marker + n // len(_FILLS), fill=own.fill + n)
        style = style._replace(dashes=own.dashes + n)
        for _ in _MARKERS:  # Two methods may happen to look alike, and dashes do not always show.
            if _look_of_mark(style) in taken:
                style = style._replace(marker=style.marker + 1)
        taken.add(_look_of_mark(style))
        styles |= dict.fromkeys(line, style)
    return styles


def _look_of_mark(style: LineStyle) -> tuple:
    return tuple(style.keywords(linestyle=None).values())


def _own_style(layout: Layout, config_id: str, keys: Sequence[str]) -> LineStyle:
    """The style of the search, scheme or solver that names a line, or the sum of several."""
    config = layout.configs[config_id]
    style = LineStyle()
    for group in _naming_components(layout, config_id, keys):
        part = _style_of(group, config[group])
        stride = _SEARCH_STRIDE if group == "matching" and style != LineStyle() else 1
        style = LineStyle(
            style.colour + part.colour,
            style.marker + stride * part.marker,
            style.dashes + part.dashes,
            style.fill + part.fill,
            style.is_plug_in or part.is_plug_in,
        )
    return style


def _naming_components(layout: Layout, config_id: str, keys: Sequence[str]) -> list[str]:
    """The components that tell the lines apart, or else the one in which all differ from the paper.

    A solver that only comes with its search or scheme, as `exact` with `optimal`, does not count.
    """
    in_keys = [
        group for group in ("baseline", "matching") if group in keys or f"{group}.access" in keys
    ]
    if "solver" in keys:
        methods = layout.groups([group for group in in_keys if group in keys])
        own_method = next(points for points in methods if config_id in points)
        if len(layout.groups(["solver"], own_method)) > 1:
            in_keys.append("solver")
    if in_keys:
        return in_keys
    config = layout.configs[config_id]
    usual = {"matching": ("fs_urhsm",), "baseline": ("noma_helper",), "solver": _USUAL_SOLVERS}
    unusual = [
        group
        for group, names in usual.items()
        if group not in layout.keys and config[group]["name"] not in names
    ]
    return unusual[:1]


def _style_of(group: str, component: dict[str, Any]) -> LineStyle:
    name = component["name"]
    if is_built_in(component) and component.get("access") in _SCHEME_OF_ACCESS:
        return _style_of(group, {"name": _SCHEME_OF_ACCESS[component["access"]]})._replace(fill=1)
    if is_built_in(component) and name in _BUILT_INS[group]:
        place = _BUILT_INS[group].index(name)
        return LineStyle(place, place, place)
    # The three lists' lengths share no factor, so one number chooses from each independently.
    # Filled markers set a plug-in apart from the built-ins, also in grey.
    number = zlib.crc32(name.encode(errors="backslashreplace"))
    return LineStyle(number, number, number, fill=1, is_plug_in=True)
