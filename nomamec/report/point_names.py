"""Naming points of a figure where no line, mark or other name is in the way."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from nomamec.model.instance import FloatArray
from nomamec.report.style import SMALL_FONT_PT

_DISTANCES_PT = (3.5, 7.0, 12.0, 19.0)
_TIED_FROM_PT = 10  # From here on, a hairline ties a name to its point.
_MARK_RADIUS_PT, _CLEARANCE_PT = 3.0, 1.0
_COST_OF_OVERLAP, _COST_OF_OUTSIDE = 2, 4  # Crossing a link costs 1.
_ANGLES = np.radians([90, 270, 0, 180, 45, 135, 315, 225, *np.arange(22.5, 360, 45)])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


def name_points(ax: Axes, points: Mapping[str, FloatArray]) -> None:
    """Write each name at the nearest free place around its point, or else the least crowded.

    Call this last, since it works on the finished layout.
    """
    ax.figure.figure.draw_without_rendering()
    per_pt, frame = ax.figure.dpi / 72, ax.get_window_extent()
    drawn = [(line, ax.transData.transform(np.asarray(line.get_xydata()))) for line in ax.lines]
    links = [Path(xys) for line, xys in drawn if line.get_linestyle() != "None"]
    marks = [xy for line, xys in drawn if line.get_linestyle() == "None" for xy in xys]
    taken = [Bbox([xy, xy]).padded(_MARK_RADIUS_PT * per_pt) for xy in marks]

    def clashes(box: Bbox) -> int:
        padded = box.padded(_CLEARANCE_PT * per_pt)
        is_outside = not (frame.contains(*padded.min) and frame.contains(*padded.max))
        n_crossing = sum(link.intersects_bbox(padded, filled=False) for link in links)
        return (
            n_crossing
            + _COST_OF_OVERLAP * box.count_overlaps(taken)
            + _COST_OF_OUTSIDE * is_outside
        )

    for name, point in points.items():
        look: dict[str, Any] = {
            "size": SMALL_FONT_PT,
            "ha": "center",
            "va": "center",
            "in_layout": False,
        }
        # Where every place is crossed, the name hides the line and stays legible.
        look["bbox"] = {"facecolor": "white", "linewidth": 0, "pad": 0.3}
        text = ax.annotate(name, tuple(point), (0, 0), textcoords="offset points", **look)
        centred = text.get_window_extent()
        half_pt = np.array(centred.size) / 2 / per_pt
        options = [
            (distance * direction, half_pt * direction / np.abs(direction).max())
            for distance in _DISTANCES_PT
            for direction in _DIRECTIONS
        ]
        boxes = [centred.translated(*(per_pt * (gap + half))) for gap, half in options]
        free = (place for place, box in enumerate(boxes) if not clashes(box))
        place = next(free, None)
        place = int(np.argmin(list(map(clashes, boxes)))) if place is None else place
        gap, half = options[place]
        text.set_position(tuple(gap + half))
        taken.append(boxes[place])
        if np.hypot(*gap) >= _TIED_FROM_PT:
            tie = {"arrowstyle": "-", "linewidth": 0.3, "color": "0.4", "shrinkA": 0}
            ax.annotate(
                "",
                tuple(point),
                tuple(gap),
                textcoords="offset points",
                arrowprops=tie,
                in_layout=False,
            )
