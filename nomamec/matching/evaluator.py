"""All that a search sees: matchings in, scores out, with a cache of groups behind."""

import math
from collections.abc import Iterable, Sequence
from enum import Enum
from functools import cached_property
from itertools import islice
from typing import Protocol

from nomamec.model.audit import audit_matching
from nomamec.model.matching import Group, Matching
from nomamec.model.problem import Problem, Score
from nomamec.model.result import Step
from nomamec.solvers.protocol import (
    Bracketing,
    Scored,
    Solver,
    score_group,
    score_under_of,
    sum_brackets,
)

# The cache's limit, about 100 MB. Each group counts as its units plus `_GROUP_OVERHEAD`.
_MAX_UNITS_HELD = 10_000_000
_GROUP_OVERHEAD = 30
# For groups with fewer UEs than this between them, a solve is as quick as a bracket.
_FEWEST_UES_BRACKETED = 5


class Later(Enum):
    """The workers' answer for a group that they have not finished; it may be asked for again."""

    LATER = 0


class Workers(Protocol):
    """Other processes that score groups of one problem with one solver, concurrently.

    They may also have `note_use(group)`, which is called when the search uses their score of that
    group. From it they can tell whether solving ahead pays.
    """

    @property
    def width(self) -> int:
        """How many groups are worth handing over at once. It may change, and may be 0."""
        ...

    def score_groups(self, groups: Sequence[Group]) -> Sequence[Scored | Later | None]:
        """An answer for each group, of which at least one is not `Later.LATER`.

        None stands for a group whose solve raised: the caller solves it again, and gets the error.
        """
        ...


class Evaluator:
    """Scores the matchings of one problem, solving each group once while memory allows.

    Groups solved ahead count only when the search uses them, so neither the scores nor the
    counters depend on the workers.
    """

    def __init__(self, problem: Problem, solver: Solver, workers: Workers | None = None) -> None:
        self.problem = problem
        self.solver = solver
        self.n_candidates = 0
        self.n_solves = 0
        self.n_fallbacks = 0
        self.steps: list[Step] = []
        self._workers = workers
        self._scores: dict[Group, Score] = {}
        self._floors: dict[Group, Score] = {}  # lower bounds; the score itself where known
        self._score_under = score_under_of(solver)
        self._solved_ahead: dict[Group, Scored | None] = {}
        self._note_use = getattr(workers, "note_use", lambda group: None)
        self._n_units_held = 0

    @property
    def lookahead(self) -> int:
        """How many candidates are worth passing to `solve_ahead`; 0 while sharing does not pay."""
        return self._workers.width if self._workers else 0

    def score(self, matching: Sequence) -> Score:
        """The score of a sequence of units. An illegal matching raises `AuditError`."""
        units = tuple(matching)
        audit_matching(self.problem, units)
        return self.score_legal(units)

    def scores(self, matchings: Iterable[Sequence]) -> list[Score]:
        """Like `score` for several matchings, concurrently under `parallel=candidates`."""
        candidates = [tuple(matching) for matching in matchings]
        for candidate in candidates:
            audit_matching(self.problem, candidate)
        self.solve_ahead(candidates)
        return [self.score_legal(candidate) for candidate in candidates]

    def record(self, move: str, score: Score) -> None:
        """Add a row to the trial's `steps` table."""
        value = score.value if score.feasible else None
        self.steps.append(Step("matching", len(self.steps), move, value))

    def score_legal(self, matching: Matching) -> Score:
        """`score` without the check of legality."""
        self.n_candidates += 1
        groups = self.problem.groups_of(matching)
        return self.problem.combine([self.group_score(group) for group in groups])

    def score_below(self, matching: Matching, target: Score) -> Score | None:
        """The score of a legal matching if it is below `target`, or else None.

        One group at or above the target settles the matter, so a move that leaves a bottleneck
        group as it is needs no solve.
        """
        self.n_candidates += 1
        groups = self.problem.groups_of(matching)
        if self._ruled_out(groups, target):
            return None
        cuts_off_sum = self._score_under and self.problem.objective == "sum" and target.feasible
        if cuts_off_sum and not self._sum_fits(groups, target.value):
            return None
        scores = []
        for group in groups:
            score = self._scores.get(group) or self._solve(group, target.value)
            if score >= target:
                return None
            scores.append(score)
        score = self.problem.combine(scores)
        return score if score < target else None

    def group_score(self, group: Group) -> Score:
        """The score of one group, from the cache if it is there."""
        return self._scores.get(group) or self._solve(group, math.inf)

    def _sum_fits(self, groups: list[Group], limit: float) -> bool:
        """Whether the groups' values may sum to less than `limit`.

        Each group is solved with a cutoff: the limit less the other groups' lower bounds. The limit
        is widened a little, so that round-off cannot decide a tie.
        """
        floors = [self._floors[group].value if group in self._floors else 0.0 for group in groups]
        room = limit * (1 + 1e-12) - sum(floors)
        brackets = self._rejecting_brackets(groups, floors, room) if room > 0 else {}
        for group, floor in zip(groups, floors, strict=True):
            if room > 0 and group not in self._scores:
                cutoff = floor + room
                lower, upper = brackets.get(group, (0.0, math.inf))
                if lower < cutoff <= upper or len(group) == 1:
                    value = self._solve(group, cutoff).value
                else:  # it is known on which side of the cutoff a solve would end
                    self._count(group)
                    value = min(max(lower, floor), cutoff)
                    self._floors[group] = Score(0.0, value)
                room = cutoff - value
        return room > 0

    @cached_property
    def _bracket(self) -> Bracketing | None:
        return sum_brackets(self.solver, self.problem)

    def _rejecting_brackets(
        self, groups: list[Group], floors: list[float], room: float
    ) -> dict[Group, tuple[float, float]]:
        """Bounds on the unsolved groups that rise over their floors by more than `room`, if any."""
        unsolved = []
        for group, floor in zip(groups, floors, strict=True):
            if group not in self._scores:
                unsolved.append(group)
                room += floor
        if sum(map(len, unsolved)) < _FEWEST_UES_BRACKETED or self._bracket is None:
            return {}
        return dict(zip(unsolved, self._bracket(unsolved, room) or (), strict=False))

    def _count(self, group: Group) -> None:
        """Count a group that is about to enter the cache, if it is new."""
        if group not in self._floors:
            self.n_solves += 1
            self._n_units_held += len(group) + _GROUP_OVERHEAD
            if self._n_units_held > _MAX_UNITS_HELD:
                self._forget_older_half()

    def _solve(self, group: Group, cutoff: float) -> Score:
        """The group's score, or `cutoff` if the solver can tell early that it is no lower."""
        self._count(group)
        scored = self._solved_ahead.pop(group, None) if self._solved_ahead else None
        # Workers solve with no cutoff. Where a cutoff could have ended the solve early, before any
        # fallback, their answer is dropped, so that the cache and counters are as without workers.
        if self._score_under is not None and (not scored or scored[1] or scored[0].value >= cutoff):
            scored = self._score_under(self.problem, group, cutoff)
            if scored is None:
                score = self._floors[group] = Score(0.0, cutoff)
                return score
        elif scored:
            self._note_use(group)
        score, n_fallbacks = scored or score_group(self.solver, self.problem, group)
        self._scores[group] = self._floors[group] = score
        self.n_fallbacks += n_fallbacks
        return score

    def _forget_older_half(self) -> None:
        """Drop the older half of the cache.

        When it happens depends on the search's own solves alone, so workers change no counter.
        """
        for group in list(islice(self._floors, len(self._floors) // 2)):
            self._n_units_held -= len(group) + _GROUP_OVERHEAD
            del self._floors[group]
            self._scores.pop(group, None)
        self._solved_ahead.clear()

    def solve_ahead(self, matchings: Iterable[Matching], target: Score | None = None) -> None:
        """Have the workers solve the groups that these legal matchings may need."""
        if not self.lookahead:
            return
        wanted: dict[Group, None] = {}
        for groups in map(self.problem.groups_of, matchings):
            if target is None or not self._ruled_out(groups, target):
                wanted.update(dict.fromkeys(groups))
        new = (g for g in wanted if g not in self._scores and g not in self._solved_ahead)
        window: list[Group] = []
        while (width := self.lookahead) and (
            window := [*window, *islice(new, max(width - len(window), 0))]
        ):
            for group in self._hand_over(window):
                self._note_use(group)
                window.remove(group)

    def solve_next(self, matchings: Iterable[Matching], target: Score) -> bool:
        """Have the workers solve the next group that `score_below` needs of each legal matching.

        Most are settled by one group, so the others wait. Only as many matchings are read as fill
        the workers. False, with nothing solved, once the first matching needs no more.
        """
        wanted: dict[Group, None] = {}
        width = self.lookahead
        for matching in matchings if width else ():
            if group := self._next_needed(self.problem.groups_of(matching), target):
                wanted[group] = None
            if not 0 < len(wanted) < width:
                break
        return bool(self._hand_over(list(wanted)))

    def _hand_over(self, groups: list[Group]) -> list[Group]:
        """Give the groups to the workers, keep their answers, and return the groups answered."""
        if not groups or self._workers is None:
            return []
        answers = zip(groups, self._workers.score_groups(groups), strict=True)
        solved = {group: answer for group, answer in answers if answer is not Later.LATER}
        self._solved_ahead.update(solved)
        return list(solved)

    def _next_needed(self, groups: list[Group], target: Score) -> Group | None:
        """The first group that `score_below` would have to solve itself, if there is one."""
        if self._ruled_out(groups, target):
            return None
        for group in groups:
            if group not in self._scores:
                if group not in self._solved_ahead:
                    return group
                if (scored := self._solved_ahead[group]) is None or scored[0] >= target:
                    break
        return None

    def _ruled_out(self, groups: list[Group], target: Score) -> bool:
        """Whether one of the groups is already known to be at or above the target."""
        for group in groups:
            known = self._floors.get(group)
            if known is not None and known >= target:
                return True
        return False
