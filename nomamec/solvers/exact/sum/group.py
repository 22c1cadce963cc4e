"""A group's least sum of EDTs, and its finished allocation."""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.model.problem import Score
from nomamec.solvers.exact.group import solve_group
from nomamec.solvers.exact.network import Network
from nomamec.solvers.exact.sum.division import divide_cpu
from nomamec.solvers.protocol import EXACT_TOLERANCE, Scored

# A division may take this many relaxations over its number of UEs, which is about half a second,
# and never fewer than `_FEWEST_STEPS`. Most are proven in under 50.
_WORK = 50_000
_FEWEST_STEPS = 150
# A division counts as proven within this gap, which leaves a little for the final allocation.
_PROVEN_GAP = 0.9 * EXACT_TOLERANCE


def bracket_sum(
    network: Network, total_hz: float, units: np.ndarray, cutoff: float = math.inf
) -> tuple[float, float, FloatArray]:
    """The least sum found, a lower bound on the least sum, and each UE's CPU in the former."""
    split_hz = np.empty(len(units) // 4)
    max_steps = max(_WORK // len(split_hz), _FEWEST_STEPS)
    return *divide_cpu(*network, total_hz, cutoff, max_steps, units, split_hz), split_hz


def least_sum(
    network: Network, total_hz: float, cutoff: float, units: np.ndarray, answers: FloatArray
) -> Scored | None:
    """Score a group by its least sum, and write its allocation to `answers` if that has rows.

    This is `solve_group` for the sum. Gives None on failure, and counts a division that is not
    proven as a fallback.
    """
    value, bound, split_hz = bracket_sum(network, total_hz, units, cutoff)
    if cutoff <= bound and cutoff < math.inf:
        return Score(0.0, cutoff), 0
    if value == math.inf:
        # By how much the deadlines are missed does not depend on the objective.
        overrun, _ = solve_group(*network, total_hz, math.inf, units, answers[:0])
        return (Score(overrun, value), 0) if overrun > 0 else None
    if len(answers):
        # More CPU never hurts, so what is left over goes to those who hold some.
        split_hz *= max(total_hz / (split_hz.sum() or total_hz), 1.0)
        for ue, (unit, hz) in enumerate(zip(units.reshape(-1, 4), split_hz, strict=True)):
            if not solve_group(*network, hz, math.inf, unit, answers[ue : ue + 1])[1] < math.inf:
                return None
    return Score(0.0, value), int(bound < value * (1 - _PROVEN_GAP))
