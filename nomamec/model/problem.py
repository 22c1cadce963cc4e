"""What is to be minimised, and how two answers to it are ranked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from nomamec.model.errors import InputError
from nomamec.model.instance import Instance
from nomamec.model.matching import Unit
from nomamec.model.schemes import Layout, Scheme

OBJECTIVES = ("max", "sum")


class Score(NamedTuple):
    """How good a group or a matching is. Scores compare with `<`, and lower is better.

    overrun: 0 if feasible. Otherwise the least fraction by which every deadline would have to
        stretch, which lets a search climb out of infeasible matchings.
    value: the largest or the summed EDT; infinite if infeasible.
    """

    overrun: float
    value: float

    @property
    def feasible(self) -> bool:
        return self.overrun == 0

    def improved_by(self, margin: float) -> "Score":
        """The score to get below in order to be better by a relative margin."""
        if self.overrun == 0:
            return Score(0.0, self.value * (1 - margin))
        stretch = (1 + self.overrun) * (1 - margin)
        return Score(max(stretch - 1, 0.0), math.inf)


@dataclass(frozen=True, eq=False)
class Problem:
    """An instance under one scheme and one objective."""

    instance: Instance
    scheme: Scheme
    objective: str = "max"

    def __post_init__(self) -> None:
        if self.objective not in OBJECTIVES:
            raise InputError(f"objective={self.objective} is unknown; choose max or sum")
        servers = self.instance.servers
        self.scheme.check_places(self.instance.n_ues, [server.max_ues for server in servers])

    @property
    def n_usable_helpers(self) -> int:
        return self.instance.n_helpers if self.scheme.partner == "helper" else 0

    def layouts(self, unit: Unit) -> tuple[Layout, ...]:
        """The scheme's layouts for this unit: with no helper to share it, the whole RB is its."""
        layouts = self.scheme.layouts
        if unit.helper is None and self.scheme.splits_band:
            return tuple(layout._replace(band_share=1.0) for layout in layouts)
        return layouts

    def snr_per_w(self, unit: Unit) -> tuple[float, float]:
        """|h|²/noise towards the partner and the server; 0 where there is no link."""
        instance = self.instance
        if unit.rb is None:
            return 0.0, 0.0
        partner = 0.0
        if unit.helper is not None:
            partner = instance.gain_helper.item(unit.ue, unit.helper, unit.rb)
        elif unit.second_server is not None:
            partner = instance.gain_server.item(unit.ue, unit.second_server, unit.rb)
        server = instance.gain_server.item(unit.ue, unit.server, unit.rb)
        return partner / instance.noise_w, server / instance.noise_w

    def combine(self, scores: Iterable[Score]) -> Score:
        """The score of a whole from those of its parts."""
        if self.objective == "max":
            return max(scores)
        overruns, values = zip(*scores, strict=True)
        return Score(max(overruns), sum(values))
