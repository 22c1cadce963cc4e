"""A y axis in percent, and its scale where it shows gaps to the bound."""

import math

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from nomamec.model.errors import InputError
from nomamec.report.labels import Quantity
from nomamec.report.style import Y_LABEL_CHARACTERS, add_footnote, plain_text

GAP_SCALES = ("auto", "linear", "log")
_NOISE_PCT = 0.01
"""Less than this is the solvers' tolerance. An axis spans at least as much."""
_GAP_NOISE_PCT = 2 * _NOISE_PCT
"""A proven optimum's own gap is just over the tolerance, and must not choose the scale."""
_MAX_DECADES = 3  # Of an axis that also shows 0. Smaller gaps stand on its linear stretch.
_LOG_GAP_RATIO = 20
"""Gaps get a logarithmic axis if the largest mean is this many times the least above the noise."""
_CUT_INTERVALS_FROM, _CUT_INTERVALS_AT = 2.0, 1.25  # In multiples of the largest mean gap.
_LOG_MARGIN = 2.0  # A logarithmic axis reaches this factor beyond the means.
_MAX_RATIO_WITH_SUBTICKS = 100  # Up to this range, 2 and 5 get ticks as well as the powers of ten.
_CUT_OFF = "Wide intervals are cut off at the frame."


def check_gap_scale(scale: str) -> None:
    if scale not in GAP_SCALES:
        raise InputError(f"the gap scale {scale} is unknown; choose one of {', '.join(GAP_SCALES)}")


def percent_axis(ax: Axes, quantity: Quantity) -> None:
    ax.set_ylabel(plain_text(str(quantity), Y_LABEL_CHARACTERS))
    ax.axhline(0, color="0.45", linewidth=0.5, zorder=1)
    if np.ptp(ax.get_ylim()) < _NOISE_PCT:
        ax.set_ylim(-_NOISE_PCT, _NOISE_PCT)


def scale_to_gaps(ax: Axes, gaps: pd.DataFrame, scale: str) -> None:
    """Fit the y axis to the mean gaps. Intervals over a few trials would flatten the lines."""
    means = gaps["gap_pct"]
    above_noise = means[means > _GAP_NOISE_PCT]
    if scale == "log" or (scale == "auto" and means.max() >= _LOG_GAP_RATIO * above_noise.min()):
        bottom, top = _set_log_scale(ax, means, above_noise)
    else:
        bottom, top = 0, ax.get_ylim()[1]
        if top > _CUT_INTERVALS_FROM * means.max() > _NOISE_PCT:
            top = _CUT_INTERVALS_AT * means.max()
        ax.set_ylim(-0.05 * top, top)
    if "gap_pct_high" in gaps:
        is_cut_below = bottom > 0 and gaps["gap_pct_low"].min() < bottom
        if is_cut_below or gaps["gap_pct_high"].max() > top:
            add_footnote(ax, _CUT_OFF)


def _set_log_scale(ax: Axes, means: pd.Series, above_noise: pd.Series) -> tuple[float, float]:
    """Return the limits. The optimum's own gap of 0 stays in view, on a short linear stretch."""
    least = above_noise.min() if len(above_noise) else _NOISE_PCT
    top = _LOG_MARGIN * max(means.max(), _NOISE_PCT)
    subticks = (1, 2, 5) if top < _MAX_RATIO_WITH_SUBTICKS * least else (1,)
    if len(above_noise) == len(means):
        bottom = least / _LOG_MARGIN
        ax.set_ylim(bottom, top)
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=subticks))
    else:
        lowest_power = math.ceil(math.log10(top / _LOG_MARGIN)) - _MAX_DECADES
        linear_to = 10.0 ** max(math.floor(math.log10(least)), lowest_power)
        bottom = -0.25 * linear_to
        ax.set_yscale("symlog", linthresh=linear_to, linscale=0.4)
        ax.set_ylim(bottom, top)
        powers = linear_to * 10.0 ** np.arange(math.ceil(math.log10(top / linear_to)) + 1)
        ticks = [0, *np.outer(powers, subticks).flat]
        ax.yaxis.set_major_locator(ticker.FixedLocator(ticks))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    return bottom, top
