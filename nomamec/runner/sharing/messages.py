"""What the leader of a shared search asks of a worker, and what the worker answers."""

from dataclasses import dataclass
from typing import NamedTuple

from nomamec.model.matching import Group
from nomamec.solvers.protocol import Scored


@dataclass(frozen=True)
class JoinSearch:
    """Gives a worker one trial's solver and problem. The answer is None.

    solver_and_problem: that pair, pickled.
    address, key: of the leader's local socket, which only a worker on its machine can reach.
    """

    search_id: str
    solver_and_problem: bytes
    address: str
    key: bytes


@dataclass(frozen=True)
class ScoreGroup:
    """Asks a worker on another machine to score one group. The answer is a `TimedScore`."""

    search_id: str
    group: Group


class TimedScore(NamedTuple):
    """A group's score, or None if its solve raised, and how long the leader would have needed."""

    scored: Scored | None
    seconds: float
