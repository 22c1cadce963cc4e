"""Saying early that `optimal` runs into its time limit, which can cost hours for each point."""

import math
from collections import Counter
from collections.abc import Callable

import pyarrow as pa
import pyarrow.compute as pc

from nomamec.config.plan import Point
from nomamec.proofs.optimal import Optimal
from nomamec.results.schema import SIZES
from nomamec.results.text_table import duration_text

_LEAST_SHARE = 0.1  # Of a point's trials so far. Fewer are outliers, which cost little.
_MAX_NOTICES = 3


class TimeLimitNotice:
    """Watches new rows. It speaks once, and again only for a point that needs a wider gap."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._n_trials: Counter[Point] = Counter()
        self._n_hits: Counter[Point] = Counter()
        self._widest_gap: dict[Point, float] = {}
        self._told: set[Point] = set()
        self._advised_gap = -math.inf

    def note(self, point: Point, rows: pa.Table) -> None:
        """Take note of a point's new rows of `trials`."""
        search = point.search
        if not isinstance(search, Optimal) or point in self._told:
            return
        hits = rows.filter(rows["hit_time_limit"])
        self._n_trials[point] += rows.num_rows
        self._n_hits[point] += hits.num_rows
        if not hits.num_rows:
            return
        gap = max(_widest_gap(hits, point.objective), self._widest_gap.get(point, 0.0))
        self._widest_gap[point] = gap
        is_common = self._n_hits[point] >= _LEAST_SHARE * self._n_trials[point]
        if is_common and gap > self._advised_gap and len(self._told) < _MAX_NOTICES:
            self._told.add(point)
            self._advised_gap = _rounded_up(gap)
            self._notify(self._text(point, search, hits, gap))

    def _text(self, point: Point, search: Optimal, hits: pa.Table, gap: float) -> str:
        n_hits, n_trials = self._n_hits[point], self._n_trials[point]
        sizes = " ".join(f"{name}={hits[name][0]}" for name in SIZES)
        reached = f"a gap of {100 * gap:.3g}%" if gap < math.inf else "no proven gap"
        which = (
            f"{n_hits:,} of the first {n_trials:,} trials" if n_trials > 1 else "the first trial"
        )
        text = (
            f"matching=optimal ran into its time limit of {search.time_limit_s:g} s in {which} at "
            f"{sizes}. It reached {reached}, where matching.gap asks for {100 * search.gap:g}%."
        )
        if point.n_trials > n_trials and point.target_ci is None:
            cost_s = point.n_trials * n_hits / n_trials * search.time_limit_s
            text += f" All {point.n_trials:,} may take {duration_text(cost_s)} on one core."
        if self._advised_gap < 1:
            text += f" To stop sooner, set matching.gap={self._advised_gap:g}."
        else:
            text += " To stop sooner, set a wider matching.gap or a lower matching.time_limit_s."
        return f"{text} Raising matching.time_limit_s redoes only the trials that it ended."


def _widest_gap(rows: pa.Table, objective: str) -> float:
    """The largest gap of these trials; infinite if one has no answer or no bound."""
    value = rows["medt" if objective == "max" else "sum_edt"]
    ratios = pc.divide(value, rows["lower_bound"]).fill_null(math.inf)
    return max(pc.max(ratios).as_py() - 1, 0.0)


def _rounded_up(gap: float) -> float:
    """The next number above with one significant digit."""
    if not 0 < gap < math.inf:
        return gap
    unit = 10.0 ** math.floor(math.log10(gap))
    return (math.floor(gap / unit) + 1) * unit
