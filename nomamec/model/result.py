"""What one trial comes to."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from nomamec.model.allocation import AnyAllocation
from nomamec.model.audit import UeOutcome
from nomamec.model.matching import Matching

WARNING_PREFIX = "warning: "
"""Begins a part of a result's `message` that the sweep and the report repeat as a warning."""


class Step(NamedTuple):
    """One point of a convergence trace. `value` is None while the matching is infeasible."""

    stage: Literal["matching", "allocation"]
    step: int
    move: str
    value: float | None


@dataclass(frozen=True)
class Result:
    """One trial's answer. Its figures come from the audit, and are None unless `status` is "ok".

    helper_energies_j: what each UE's helper spends; None where a user's scheme does not say.
    """

    status: Literal["ok", "infeasible", "failed"]
    message: str = ""
    matching: Matching | None = None
    allocation: AnyAllocation | None = None
    outcomes: tuple[UeOutcome, ...] = ()
    lower_bound: float | None = None
    hit_time_limit: bool = False
    n_candidates: int = 0
    n_solves: int = 0
    n_fallbacks: int = 0
    steps: tuple[Step, ...] = ()
    helper_energies_j: tuple[float | None, ...] = ()

    @property
    def medt(self) -> float | None:
        return max([ue.edt for ue in self.outcomes], default=None)

    @property
    def sum_edt(self) -> float | None:
        return sum([ue.edt for ue in self.outcomes]) if self.outcomes else None

    @property
    def max_delay_s(self) -> float | None:
        return max([ue.delay_s for ue in self.outcomes], default=None)

    @property
    def max_energy_j(self) -> float | None:
        return max([ue.energy_j for ue in self.outcomes], default=None)

    @property
    def sum_energy_j(self) -> float | None:
        return sum([ue.energy_j for ue in self.outcomes]) if self.outcomes else None

    @property
    def sum_helper_energy_j(self) -> float | None:
        known_j = [energy_j for energy_j in self.helper_energies_j if energy_j is not None]
        return sum(known_j) if 0 < len(known_j) == len(self.outcomes) else None

    @property
    def mean_delay_s(self) -> float | None:
        delays_s = [ue.delay_s for ue in self.outcomes]
        return sum(delays_s) / len(delays_s) if delays_s else None

    @property
    def jain_fairness(self) -> float | None:
        """(Σ EDT)² / (N·Σ EDT²): 1 when all UEs have the same EDT."""
        if not self.outcomes:
            return None
        edts = [ue.edt for ue in self.outcomes]
        squares = sum([edt * edt for edt in edts])
        return min(sum(edts) ** 2 / (len(edts) * squares), 1.0) if squares else 1.0
