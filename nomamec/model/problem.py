"""What is to be minimised, and how two answers to it are ranked."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from nomamec.model.errors import InputError
from nomamec.model.formulas.scheme import OwnScheme
from nomamec.model.instance import Instance
from nomamec.model.matching import Group, Matching, Unit, groups_by_server, groups_of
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

    def _is_no_number(self, *_: object) -> NoReturn:
        raise TypeError(
            "a Score is a pair and no number; compute with score.value, which is infinite unless "
            "score.feasible, and compare whole Scores with <"
        )

    __sub__ = __rsub__ = __truediv__ = __rtruediv__ = __neg__ = _is_no_number  # type: ignore[misc]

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
        if not (self.scheme.uses_rbs or self.instance.n_rbs):
            raise InputError(
                f"baseline={self.scheme.name} divides the band of RB 0, and there is no RB; "
                "set n_rbs to 1 or more"
            )

    @property
    def has_own_scheme(self) -> bool:
        """Whether the scheme is a user's formulas, and not a built-in."""
        return isinstance(self.scheme, OwnScheme)

    @property
    def n_usable_helpers(self) -> int:
        return self.instance.n_helpers if self.scheme.partner == "helper" else 0

    @property
    def n_usable_rbs(self) -> int:
        return self.instance.n_rbs if self.scheme.uses_rbs else 0

    def link_rb(self, rb: int | None) -> int | None:
        """The RB whose gains the links of a UE with this RB have; None if it has no links."""
        return rb if self.scheme.uses_rbs else 0

    def groups_of(self, matching: Matching) -> list[Group]:
        """The groups that can be allocated apart. A user's scheme sees all the UEs of a server."""
        return groups_by_server(matching) if self.has_own_scheme else groups_of(matching)

    def layouts(self, unit: Unit) -> tuple[Layout, ...]:
        """The scheme's layouts for this unit: with no helper to share it, the whole RB is its."""
        layouts = self.scheme.layouts
        if unit.helper is None and self.scheme.splits_band:
            return tuple(layout._replace(band_share=1.0) for layout in layouts)
        return layouts

    def snr_per_w(self, unit: Unit) -> tuple[float, float]:
        """|h|²/noise towards the partner and the server; 0 where there is no link."""
        instance, rb = self.instance, self.link_rb(unit.rb)
        if rb is None:
            return 0.0, 0.0
        partner = 0.0
        if unit.helper is not None:
            partner = instance.gain_helper.item(unit.ue, unit.helper, rb)
        elif unit.second_server is not None:
            partner = instance.gain_server.item(unit.ue, unit.second_server, rb)
        server = instance.gain_server.item(unit.ue, unit.server, rb)
        return partner / instance.noise_w, server / instance.noise_w

    def combine(self, scores: Iterable[Score]) -> Score:
        """The score of a whole from those of its parts."""
        if self.objective == "max":
            return max(scores)
        overruns, values = zip(*scores, strict=True)
        return Score(max(overruns), sum(values))
