"""Alternating optimisation (AO), the paper's baseline in Fig. 3: the CPUs, then all the rest."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from nomamec.model.errors import InputError
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.model.schemes import Scheme
from nomamec.solvers.conic.descent import Session, Settings
from nomamec.solvers.conic.finish import settle, solution_of
from nomamec.solvers.conic.memory import check_groups_fit
from nomamec.solvers.conic.places import members_of
from nomamec.solvers.conic.split import (
    LINKS,
    Member,
    Split,
    divide_cpus,
    evaluate,
    first_splits,
    lateness_of,
    start_s,
    value_of,
)
from nomamec.solvers.protocol import GroupSolution, refuse_own_scheme

STARTS = ("equal", "workload", "random")


@dataclass(frozen=True)
class Ao(Settings):
    """Each block is solved to its optimum. `Settings` has the other fields.

    start: the first division of each server's CPU: "equal", "workload" (in proportion to the
        tasks' cycles) or "random" (uniform over all divisions, seeded by the group's channels).
    """

    start: str = "equal"

    revision = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.start not in STARTS:
            raise InputError(f"solver.start is {self.start}; choose one of {', '.join(STARTS)}")

    def check(self, scheme: Scheme, objective: str) -> None:
        refuse_own_scheme(scheme, "ao")
        if objective != "max":
            raise InputError(
                f"solver=ao cannot minimise objective={objective}: with the splits fixed, no "
                "other division of a CPU lowers the sum, so it never leaves its start; "
                "use solver=ipca"
            )

    def check_size(self, problem: Problem) -> None:
        check_groups_fit(problem, "ao")

    def allocate(self, problem: Problem, group: Group) -> GroupSolution:
        self.check(problem.scheme, problem.objective)
        session = Session(self.backend)

        def best_splits(splits: list[Split]) -> list[Split]:
            return [session.in_better_order(session.respond(split)) for split in splits]

        members = members_of(session, problem, group)
        splits = best_splits(first_splits(members, self._claims(members)))
        if lateness_of(splits):  # the start may be at fault rather than the group
            splits = session.make_timely(splits)
            if lateness_of(splits):
                return solution_of(problem, group, splits, session)
            splits = best_splits(splits)
        trace = [value_of(splits)]
        while len(group) > 1 and len(trace) < self.max_iterations:
            found = best_splits(best_cpus(splits))
            if not lateness_of(found) and value_of(found) < trace[-1]:
                splits = found
            trace.append(value_of(splits))
            if self.has_converged(*trace[-2:]):
                break
        return solution_of(problem, group, [settle(session, s) for s in splits], session, trace)

    def _claims(self, members: list[Member]) -> list[float]:
        if self.start == "random":
            seed = zlib.crc32(np.array([member.snrs_per_w for member in members]).tobytes())
            return np.random.default_rng(seed).exponential(size=len(members)).tolist()
        return [member.cycles if self.start == "workload" else 1.0 for member in members]


def best_cpus(splits: list[Split]) -> list[Split]:
    """The block {f}: with shares and slots fixed, the division of each CPU with the least mEDT.

    The worst UE also waits for its helper and itself, so many divisions tie, the present one among
    them. This takes the one that is best if only the servers' delays count, which lets AO move.
    """
    claims = [[0.0, 0.0] for _ in splits]
    seats: dict[int, list[tuple[int, int]]] = {}
    for ue, split in enumerate(splits):
        for link in LINKS:
            if (server := split.member.servers[link]) is not None and split.shares[link] > 0:
                seats.setdefault(server, []).append((ue, link))
    for taken in seats.values():
        needs_hz = _level_needs_hz([(splits[ue], link) for ue, link in taken])
        for (ue, link), need_hz in zip(taken, needs_hz, strict=True):
            claims[ue][link] = need_hz
    grants = divide_cpus([split.member for split in splits], claims)
    return [evaluate(*split[:3], cpus_hz) for split, cpus_hz in zip(splits, grants, strict=True)]


def _level_needs_hz(seats: list[tuple[Split, int]]) -> list[float]:
    """What each link needs of one server at the lowest EDT that the server can give them all."""

    def need_hz(split: Split, link: int, level: float) -> float:
        member, end_s = split.member, max(split.member.deadline_s, split.delay_s)
        if member.weight_delay > 0:
            end_s = min(end_s, split.delay_s + (level - split.edt) / member.weight_delay)
        window_s = end_s - start_s(member, link, split.slots_s)
        return split.shares[link] * member.cycles / window_s if window_s > 0 else math.inf

    capacity_hz = seats[0][0].member.max_cpus_hz[seats[0][1]]
    low, high = 0.0, max(split.edt for split, _ in seats)
    for _ in range(50):
        middle = (low + high) / 2
        if sum(need_hz(*seat, middle) for seat in seats) <= capacity_hz:
            high = middle
        else:
            low = middle
    needs_hz = [need_hz(*seat, high) for seat in seats]
    return needs_hz if sum(needs_hz) < math.inf else [s.cpus_hz[link] for s, link in seats]
