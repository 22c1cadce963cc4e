"""The warnings of each point: those about its inputs, and those in its rows' `message`."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd

from nomamec.model.result import WARNING_PREFIX

_WARNING_IN_MESSAGE = re.compile(f"(?:^|; ){WARNING_PREFIX}([^;]+)")


@dataclass(frozen=True)
class PointWarnings:
    """Both are by stored `config_id`.

    of_inputs: what holds for a whole point, such as a suspect unit.
    of_trials: what a solver or a search said, and in how many trials.
    """

    of_inputs: Mapping[str, Iterable[str]] = field(default_factory=dict)
    of_trials: Mapping[str, Counter[str]] = field(default_factory=dict)

    def counted(self, config_ids: Iterable[str]) -> Counter[str]:
        """The number of trials with each warning. It is 0 for one that concerns the inputs."""
        counts: Counter[str] = Counter()
        for config_id in config_ids:
            counts.update(dict.fromkeys(self.of_inputs.get(config_id, ()), 0))
            counts.update(self.of_trials.get(config_id, {}))
        return counts


def count_warnings(rows: pd.DataFrame) -> dict[str, Counter[str]]:
    """`PointWarnings.of_trials` for rows of the `trials` table."""
    counts: dict[str, Counter[str]] = {}
    if "message" in rows:
        repeats = rows.groupby(["config_id", "message"], observed=True, sort=False).size()
        for config_id, message, n_rows in repeats.reset_index().to_numpy():
            for text in dict.fromkeys(_WARNING_IN_MESSAGE.findall(message)):
                counts.setdefault(config_id, Counter())[text] += n_rows
    return counts
