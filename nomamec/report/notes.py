"""What a reader should know before trusting the figures."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from nomamec.report.labels import counted
from nomamec.report.layout import Layout
from nomamec.report.loading import failure_messages
from nomamec.results.folders import Runs

_MAX_MESSAGES = 3  # Of failed trials, the most frequent.
_MAX_REMARKS = 12  # Of the commands' warnings, of their notes, and of the trials' warnings.


class Caution(str):
    """A note that is a warning: something went wrong, or an input looks mistaken."""


def notes_on_inputs(entries: Mapping[str, dict[str, Any]], layout: Layout) -> Iterator[str]:
    """The warnings and notes that the sweep's commands gave for the points that are drawn."""
    for kind, field in ((Caution, "warnings"), (str, "notes")):
        texts = list(dict.fromkeys(t for c in layout.stored_ids for t in entries[c].get(field, ())))
        yield from map(kind, texts[:_MAX_REMARKS])
        if len(texts) > _MAX_REMARKS:
            yield kind(f"There are {len(texts) - _MAX_REMARKS:,} more {field} in manifest.json.")
    searches = (layout.configs[config_id]["matching"] for config_id in layout.settings)
    if names := dict.fromkeys(search["name"] for search in searches if search.get("scored")):
        yield f"Computed elsewhere and audited here: {', '.join(names)}."


def notes_on_warnings(of_trials: Mapping[str, Counter[str]]) -> Iterator[str]:
    """The most frequent warnings of solvers and searches. `of_trials` counts each point's."""
    counts: Counter[str] = Counter()
    for own in of_trials.values():
        counts.update(own)
    for text, n in counts.most_common(_MAX_REMARKS):
        yield Caution(f"In {counted(n, 'trial')}: {text}")
    if (n_more := len(counts) - _MAX_REMARKS) > 0:
        yield Caution(f"The rows' column message has {counted(n_more, 'more warning')}.")


def notes_on_trials(runs: Runs, summary: pd.DataFrame, layout: Layout) -> Iterator[str]:
    if layout.along:
        yield f"Along the x axis, {layout.x} moves with {', '.join(layout.along)}."
    least, most = summary["n_trials"].min(), summary["n_trials"].max()
    if least < most:
        yield (
            f"The points have from {least:,} to {most:,} trials: the sweep is unfinished, or it "
            "gave them different numbers. Methods are compared on the trials that all of them have."
        )
    n_unsolved = summary["n_infeasible"] + summary["n_failed"]
    if n_unsolved.any():
        yield (
            "Some trials are infeasible or failed. Methods are compared on the trials that all of "
            "them solved, so the means leave out the hardest instances."
        )
    if n_empty := ((n_unsolved == summary["n_trials"]) & (n_unsolved > 0)).sum():
        yield f"Points with no solved trial, which take no part in comparisons: {n_empty}."
    if summary["n_failed"].any():
        for text, n in failure_messages(runs, layout.stored_ids).most_common(_MAX_MESSAGES):
            yield Caution(f"Failed, {'once' if n == 1 else f'{n:,} times'}: {text}")
