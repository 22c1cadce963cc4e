"""A picture of a matching, for `render_mode="rgb_array"`."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from nomamec.model.matching import Matching
from nomamec.model.problem import Problem

_HELPERS, _UES, _SERVERS = range(3)


def picture_of(problem: Problem, units: Matching) -> NDArray[np.uint8]:
    """Helpers, UEs and servers in three columns, and each UE's links in the colour of its RB."""
    canvas = FigureCanvasAgg(figure := Figure(figsize=(4.8, 3.2), dpi=100))
    axes = figure.subplots()
    instance = problem.instance
    counts = instance.n_helpers, instance.n_ues, instance.n_servers
    heights = [-(np.arange(count) + 0.5) / max(count, 1) for count in counts]
    for unit in units:
        if (rb := problem.link_rb(unit.rb)) is None:  # It sends nothing.
            continue
        ends = [(_SERVERS, server) for server in unit.servers]
        ends += [] if unit.helper is None else [(_HELPERS, unit.helper)]
        for column, index in ends:
            ys = heights[_UES][unit.ue], heights[column][index]
            axes.plot([_UES, column], ys, color=f"C{rb}")
    for column, count in enumerate(counts):
        for index in range(count):
            y = heights[column][index]
            circle = {"boxstyle": "circle", "facecolor": "white"}
            axes.text(column, y, str(index), ha="center", va="center", bbox=circle)
    axes.set(xlim=(-0.4, 2.4), ylim=(-1, 0), yticks=[])
    axes.set_xticks(range(3), ["helpers", "UEs", "servers"])
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
