"""One solve of each program: from splits to coefficients, and from its answer to true splits."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from nomamec.model.allocation import Pair
from nomamec.solvers.conic.backend import Program, program_for
from nomamec.solvers.conic.scaling import Exponential, Tangent, Units, exponential, tangent
from nomamec.solvers.conic.shape import Shape
from nomamec.solvers.conic.split import (
    LINKS,
    Member,
    Split,
    divide_cpus,
    lateness_of,
    repair,
    start_s,
    value_of,
)

Rows = Sequence[Sequence[float]]


class Step(ABC):
    """One of the programs, posed around the present splits.

    accuracy: what is asked of the conic solver.
    noise: the fraction by which a sound answer may be worse than the present splits.
    """

    program: str
    objective = "max"
    accuracy = 1e-10
    noise = 3e-8

    def __init__(self) -> None:
        self.units: list[Units] = []
        self.rescaling = 1.0

    @abstractmethod
    def rows(self, splits: Sequence[Split], level: float, margin: float) -> list[list[float]]:
        """Each UE's coefficients, with EDT in units of `level` and deadlines cut by `margin`."""

    @abstractmethod
    def splits(self, rows: Rows) -> list[Split]:
        """The true splits nearest to an answer to the last `rows`."""

    def reached(self, rows: Rows, claimed: float, true: float) -> float:
        """Accept an answer, and tell the objective that the stopping rule is to see."""
        return true

    def server_use(self, ue: int, link: int) -> float:
        """The coefficient of a link in its server's limit."""
        return 1.0

    def take(
        self, splits: Sequence[Split], value: float, backend: str, rescaling: float = 1.0
    ) -> tuple[float, list[Split]] | None:
        """The objective and timely splits, or None if the solver fails.

        A `rescaling` above 1 poses the same program in other units, and asks for less accuracy.
        """
        self.rescaling, margin = rescaling, 0.0
        for _ in range(3):
            program, values = self._pose(splits, self.rows(splits, value * rescaling, margin))
            answer = program.solve(values, backend, self.accuracy * rescaling**4)
            if not answer.converged:
                break
            found = self.splits(answer.rows)
            if not (lateness := lateness_of(found)):
                claimed = answer.objective * value * rescaling
                return self.reached(answer.rows, claimed, value_of(found, self.objective)), found
            if lateness == math.inf:
                break
            margin += 2 * lateness
        return None

    def _pose(self, splits: Sequence[Split], rows: Rows) -> tuple[Program, list[float]]:
        member = splits[0].member
        pooled = [link for link in LINKS if member.servers[link] is not None]
        seats = [
            (s.member.servers[link], ue, link) for link in pooled for ue, s in enumerate(splits)
        ]
        servers = dict.fromkeys(server for server, _, _ in seats)
        values = [value for row in rows for value in row]
        values += [self.server_use(*seat[1:]) * (seat[0] == k) for k in servers for seat in seats]
        two_slots, two_servers = member.layout.slot_of_link[1] == 1, len(pooled) == 2
        shape = Shape(self.program, len(rows), len(servers), two_slots, two_servers, self.objective)
        return program_for(shape, len(rows[0])), values

    def _repaired(self, rows: Rows, cpus_hz: Sequence[Pair]) -> list[Split]:
        splits = []
        for units, row, cpus in zip(self.units, rows, cpus_hz, strict=True):
            links, time_s = units.links, units.time_s
            parts = row[0] * links[0].unit, row[1] * links[1].unit, row[2] * units.ue.local_unit
            splits.append(repair(units.member, parts, (row[3] * time_s, row[4] * time_s), cpus))
        return splits

    def _divided(self, rows: Rows, claims: Rows) -> list[Split]:
        return self._repaired(rows, divide_cpus([units.member for units in self.units], claims))


class FixedCpuStep(Step):
    """One UE's best split on the CPUs that it has."""

    program = "fixed_cpu"

    def rows(self, splits: Sequence[Split], level: float, margin: float) -> list[list[float]]:
        self.cpus_hz = splits[0].cpus_hz
        self.units = [Units(splits[0].member, level, self.cpus_hz, margin)]
        return [self.units[0].row(self.rescaling) + self.units[0].power_row()]

    def splits(self, rows: Rows) -> list[Split]:
        return self._repaired(rows, [self.cpus_hz])


class ConvexFormStep(Step):
    """A step of Dinkelbach's method for the largest of several ratios."""

    program = "convex_form"

    def rows(self, splits: Sequence[Split], level: float, margin: float) -> list[list[float]]:
        # The level is part of this program, so rescaling varies the windows instead.
        level /= self.rescaling
        self.units = [Units(s.member, level, s.member.max_cpus_hz, margin) for s in splits]
        self.windows = [
            self.rescaling
            * max((split.delay_s - start_s(split.member, 1, split.slots_s)) / units.time_s, 1e-9)
            for split, units in zip(splits, self.units, strict=True)
        ]
        return [
            [*units.row(self.rescaling), *units.power_row(), window]
            for units, window in zip(self.units, self.windows, strict=True)
        ]

    def server_use(self, ue: int, link: int) -> float:
        return self.units[ue].links[link].compute_time / self.windows[ue]

    def splits(self, rows: Rows) -> list[Split]:
        claims = [
            [max(row[link], 0.0) * self.server_use(ue, link) for link in LINKS]
            for ue, row in enumerate(rows)
        ]
        return self._divided([[x / max(row[6], 1e-9) for x in row] for row in rows], claims)


class IpcaStep(Step):
    """Problem [47] around the Taylor points u, which it keeps as u², in shares of the task."""

    program = "ipca"
    accuracy = 1e-9
    noise = 1e-5

    def __init__(self, objective: str) -> None:
        super().__init__()
        self.objective = objective
        self.squares: list[list[float]] = []

    def rows(self, splits: Sequence[Split], level: float, margin: float) -> list[list[float]]:
        total = sum(split.edt for split in splits)
        self.units, self.points, rows = [], [], []
        for ue, split in enumerate(splits):
            member, weight = split.member, split.edt / total if self.objective == "sum" else 1.0
            units = Units(member, level * weight, member.max_cpus_hz, margin)
            sizes = _loads(member, (units.links[0].unit, units.links[1].unit))
            if self.squares:
                points = [_ratio(*two) for two in zip(self.squares[ue], sizes, strict=True)]
            else:  # a Taylor point of 0 would pin its share to 0 for good
                loads = _loads(member, split.shares)
                points = [max(_ratio(*two), 1e-6) for two in zip(loads, sizes, strict=True)]
            points = [min(math.sqrt(square), 2.0) for square in points]
            self.units.append(units)
            self.points.append(points)
            rows.append([*units.row(self.rescaling), *_taylor_row(units, points), weight])
        return rows

    def splits(self, rows: Rows) -> list[Split]:
        claims = []
        for units, row in zip(self.units, rows, strict=True):
            claims.append([0.0, 0.0])
            for link, limits in enumerate(units.links):
                # A tiny grant is only right to the solver's absolute accuracy: top it up.
                window = row[5] - start_s(units.member, link, row[3:5])
                needed = limits.compute_time * row[link] / max(window, 1e-12)
                granted = max(row[6 + link], 0.0)
                claims[-1][link] = min(max(needed, granted), granted + 1e-8)
        return self._divided(rows, claims)

    def reached(self, rows: Rows, claimed: float, true: float) -> float:
        """Line 5 of Algorithm 1. Where [47] leaves a u free, the least optimal one is taken."""
        self.squares = []
        for units, row, points in zip(self.units, rows, self.points, strict=True):
            unit = units.links[0].unit, units.links[1].unit
            loads = _loads(units.member, (max(row[0], 0) * unit[0], max(row[1], 0) * unit[1]))
            sizes = _loads(units.member, unit)
            self.squares.append(
                [
                    size * ((_ratio(load, size) / max(u, 1e-6) + u) / 2) ** 2
                    for load, size, u in zip(loads, sizes, points, strict=True)
                ]
            )
        return max(claimed, true)


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0


def _loads(member: Member, shares: Pair) -> list[float]:
    """What each u² bounds: the shares in the two energy terms, then those on the two CPUs."""
    return [u * shares[0] + v * shares[1] for _, u, v in member.terms] + list(shares)


def _taylor_row(units: Units, points: list[float]) -> list[float]:
    member = units.member
    powers: list[float] = []
    products: list[float] = []
    for (weight_w, _, _), (p, q), point in zip(member.terms, units.exponents, points, strict=False):
        if weight_w > 0 and p + q > 0:
            top = math.log1p(member.max_power_w / weight_w)  # the unit of z
            powers += exponential(weight_w / member.max_power_w, top, 0.0)
            products += p / (p + q), q / (p + q), *tangent((p + q) / top, point)
        else:
            powers += Exponential()
            products += 0.0, 0.0, *Tangent()
    for link in LINKS:
        if member.servers[link] is not None:
            products += tangent(units.links[link].compute_time, points[2 + link])
    return powers + products
