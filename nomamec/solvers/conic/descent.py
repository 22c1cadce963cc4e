"""Runs steps until they stop helping, finds a feasible start, and picks the order of the slots."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

from nomamec.model.errors import InputError, SolveError
from nomamec.solvers.conic.backend import BACKENDS, has_ecos, usable_backends
from nomamec.solvers.conic.split import Split, lateness_of, rank, value_of
from nomamec.solvers.conic.steps import ConvexFormStep, FixedCpuStep, Step

Descent = Callable[[list[Split]], list[Split]]

# After a failure the same program is posed again in other units, which takes another path.
_RESCALINGS = (1.0, 1.7, 3.1)


@dataclass(frozen=True)
class Settings:
    """tolerance: the iterations stop when the objective falls by less than this.
    relative: whether the tolerance is a fraction of the objective, or absolute as in the paper.
    max_iterations: they also stop after this many.
    backend: the conic solver to try first, "ecos" or "clarabel". The other is the fallback.
        The default is "ecos" where that is installed.
    """

    tolerance: float = 1e-6
    relative: bool = True
    max_iterations: int = 100
    backend: str = "ecos" if has_ecos() else "clarabel"

    def __post_init__(self) -> None:
        if not 0 < self.tolerance < 1:
            raise InputError(f"solver.tolerance is {self.tolerance}; give a number between 0 and 1")
        if not isinstance(self.relative, bool):
            raise InputError(f"solver.relative is {self.relative}; give true or false")
        if not self.max_iterations >= 1 or self.max_iterations % 1:
            raise InputError(
                f"solver.max_iterations is {self.max_iterations}; give a whole number of 1 or more"
            )
        if self.backend not in BACKENDS:
            raise InputError(f"solver.backend is {self.backend}; choose ecos or clarabel")
        if self.backend == "ecos" and not has_ecos():
            raise InputError(
                "solver.backend is ecos, which is not installed; "
                "give solver.backend=clarabel, or run: pip install ecos"
            )

    def has_converged(self, before: float, after: float) -> bool:
        return before - after < self.tolerance * (after if self.relative else 1.0)


TIGHT = Settings(tolerance=2e-8)


class Session:
    """The solves made for one group, and the count of their fallbacks."""

    def __init__(self, backend: str = "ecos") -> None:
        self.backends = sorted(usable_backends(), key=lambda name: name != backend)
        self.n_fallbacks = 0

    @property
    def note(self) -> str:
        return "" if "ecos" in self.backends else "solved by Clarabel, as ECOS is not installed"

    def descend(
        self,
        step: Step,
        splits: list[Split],
        settings: Settings = TIGHT,
        trace: list[float] | None = None,
        goal: float = 0.0,
    ) -> list[Split]:
        """Repeat a step from timely splits, until it converges or the objective is under `goal`."""
        best = level = value_of(splits, step.objective)
        if not any(any(split.member.layout.places[:2]) for split in splits):  # nothing to decide
            if trace is not None:
                trace.append(best)
            return splits
        for _ in range(int(settings.max_iterations)):
            before = level
            level, found = self._take(step, splits, best)
            if (value := value_of(found, step.objective)) < best:
                splits, best = found, value
            if trace is not None:
                trace.append(best)
            # One solve settles fixed CPUs, unless it fell so far that its units were poor.
            settled = isinstance(step, FixedCpuStep) and level > before / 4
            if settled or best < goal or settings.has_converged(before, level):
                break
        return splits

    def _take(self, step: Step, splits: list[Split], best: float) -> tuple[float, list[Split]]:
        """The objective that one step reaches, and its splits.

        The present splits solve the program too, so an "optimal" answer that is clearly worse is
        the solver's mistake, unless two more attempts find nothing better either.
        """
        n_doubtful = 0
        for attempt, (rescaling, backend) in enumerate(product(_RESCALINGS, self.backends)):
            # With no other solver to turn to, a retry is the fallback.
            self.n_fallbacks += attempt % 2 if len(self.backends) > 1 else attempt > 0
            taken = step.take(splits, best, backend, rescaling)
            if taken is not None and taken[0] <= best * (1 + step.noise):
                return taken
            n_doubtful += taken is not None
            if n_doubtful == 3:
                break
        if n_doubtful:
            return best, splits
        if len(self.backends) == 1:
            raise SolveError(
                f"Clarabel could not solve the {step.program} program, and ECOS is not installed"
            )
        raise SolveError(f"neither ECOS nor Clarabel could solve the {step.program} program")

    def respond(self, split: Split) -> Split:
        """A UE's best split on the CPUs that it has; its earliest, if that is still late."""
        if 0 < split.lateness < math.inf:
            racing = [split.for_member(split.member.racing())]
            split = self.descend(FixedCpuStep(), racing)[0].for_member(split.member)
        return split if split.lateness else self.descend(FixedCpuStep(), [split])[0]

    def minimise(self, splits: list[Split], goal: float = 0.0) -> list[Split]:
        """The global min-max optimum for these orders of the slots."""
        step = FixedCpuStep() if len(splits) == 1 else ConvexFormStep()
        return self.descend(step, splits, goal=goal)

    def make_timely(self, splits: list[Split]) -> list[Split]:
        """Splits that meet the deadlines or, if there are none, those that miss by the least."""
        if not 0 < lateness_of(splits) < math.inf:
            return splits
        racing = [split.for_member(split.member.racing()) for split in splits]
        racing = self.with_best_orders(lambda start: self.minimise(start, goal=0.99), racing)
        return [
            found.for_member(split.member._replace(layout_index=found.member.layout_index))
            for found, split in zip(racing, splits, strict=True)
        ]

    def with_best_orders(self, descent: Descent, splits: list[Split]) -> list[Split]:
        """Descend, and again whenever a UE does better on its CPUs with its slots the other way."""
        splits = descent(splits)
        while len(splits[0].member.layouts) > 1:
            turned = [self.in_better_order(split) for split in splits]
            if all(new is old for new, old in zip(turned, splits, strict=True)):
                break
            splits = descent(turned)
        return splits

    def in_better_order(self, split: Split) -> Split:
        member = split.member
        if len(member.layouts) == 1 or not (split.cpus_hz[1] > 0 and all(member.max_shares)):
            return split
        other = self.respond(
            split.for_member(member._replace(layout_index=1 - member.layout_index))
        )
        ranked = other.lateness, other.edt * (1 + 3e-8)
        return other if ranked < rank(split) and ranked < rank(self.respond(split)) else split
