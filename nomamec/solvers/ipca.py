"""IPCA, the paper's Algorithm 1: solve the convex problem [47], move its Taylor points, repeat."""

from dataclasses import dataclass

from nomamec.model.matching import Group
from nomamec.model.problem import Problem, Score
from nomamec.model.schemes import Scheme
from nomamec.solvers.conic.backend import compile_counts
from nomamec.solvers.conic.descent import Session, Settings
from nomamec.solvers.conic.finish import level_out, settle, solution_of
from nomamec.solvers.conic.memory import check_groups_fit
from nomamec.solvers.conic.places import members_of
from nomamec.solvers.conic.split import (
    Member,
    Split,
    first_splits,
    lateness_of,
    value_of,
)
from nomamec.solvers.conic.steps import IpcaStep
from nomamec.solvers.protocol import GroupSolution, Scored, refuse_own_scheme, score_solution

__all__ = ["Ipca", "compile_counts"]


@dataclass(frozen=True)
class Ipca(Settings):
    """The paper's solver, for all built-in schemes and objectives. `Settings` has its fields."""

    revision = 1

    def check(self, scheme: Scheme, objective: str) -> None:
        refuse_own_scheme(scheme, "ipca")

    def check_size(self, problem: Problem) -> None:
        check_groups_fit(problem, "ipca")

    def score(self, problem: Problem, group: Group) -> Scored:
        if problem.objective == "sum":
            solution = self.allocate(problem, group)
            return score_solution(problem, group, solution), solution.n_fallbacks
        session = Session(self.backend)
        splits = self._optimise(session, members_of(session, problem, group))
        overrun = lateness_of(splits)
        return Score(overrun, float("inf") if overrun else value_of(splits)), session.n_fallbacks

    def allocate(self, problem: Problem, group: Group) -> GroupSolution:
        session = Session(self.backend)
        members = members_of(session, problem, group)
        trace: list[float] = []
        splits = self._optimise(session, members, trace)
        if not lateness_of(splits):
            splits = level_out(session, splits, lambda rest: self._optimise(session, rest))
            if problem.objective == "sum" and len(group) > 1:
                splits, trace = self._least_sum(session, members, splits)
        return solution_of(problem, group, splits, session, trace)

    def _optimise(
        self,
        session: Session,
        members: list[Member],
        trace: list[float] | None = None,
        objective: str = "max",
    ) -> list[Split]:
        splits = session.make_timely(first_splits(members))
        if lateness_of(splits):
            return splits
        if members[0].servers[0] is not None and len(members) > 1:
            # Trading one server's CPU for another's is a nearly flat ridge, on which Taylor steps
            # crawl and stop high. The paper has no such scheme, and leaves the start open.
            splits = session.minimise(splits)
        return self._iterate(session, splits, trace, objective)

    def _iterate(
        self, session: Session, splits: list[Split], trace: list[float] | None, objective: str
    ) -> list[Split]:
        return session.with_best_orders(
            lambda start: session.descend(IpcaStep(objective), start, self, trace), splits
        )

    def _least_sum(
        self, session: Session, members: list[Member], fairest: list[Split]
    ) -> tuple[list[Split], list[float]]:
        """The sum has local optima, so the min-max allocation is a second start and a ceiling."""
        trace: list[float] = []
        splits = self._optimise(session, members, trace, "sum")
        if value_of(fairest, "sum") < value_of(splits, "sum"):
            trace = []
            reopened = [
                split.for_member(member._replace(layout_index=split.member.layout_index))
                for split, member in zip(fairest, members, strict=True)
            ]
            splits = self._iterate(session, reopened, trace, "sum")
        splits = [settle(session, split) for split in splits]
        return min(splits, fairest, key=lambda found: value_of(found, "sum")), trace
