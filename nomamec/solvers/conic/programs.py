"""The three conic programs in CVXPY, for all schemes. Brackets hold the paper's equations.

Each has one parameter, which stacks a row of coefficients for each UE and then the servers'
matrix. `scaling` defines the coefficients.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from nomamec.solvers.conic.scaling import Exponential, LinkRow, Tangent, UeRow
from nomamec.solvers.conic.shape import Shape
from nomamec.solvers.conic.split import LINKS

WINDOW_REACH = 8.0
"""The factor by which one step of the convex form may change a UE's window."""


class Builder:
    """What the programs have in common. Every expression has an entry for each UE.

    `outputs` starts with the partner, server and local share, the two slots and the delay.
    """

    def __init__(self, shape: Shape, row_length: int) -> None:
        self.shape, n_ues = shape, shape.n_ues
        self.pooled = LINKS if shape.two_servers else (1,)
        n_pooled = len(self.pooled) * shape.n_servers * n_ues
        self.parameter = cp.Parameter(n_ues * row_length + n_pooled)
        self._rows_end, self._row_length = n_ues * row_length, row_length
        self._columns = iter(range(row_length))
        self.shares = [cp.Variable(n_ues), cp.Variable(n_ues)]
        self.local, self.delay = cp.Variable(n_ues), cp.Variable(n_ues)
        first_slot = cp.Variable(n_ues)
        self.slots = [first_slot, cp.Variable(n_ues) if shape.two_slots else first_slot]
        self.outputs = [*self.shares, self.local, *self.slots, self.delay]
        self.constraints: list[Any] = []
        self.ue = self.take(UeRow)
        self.links = [self.take(LinkRow), self.take(LinkRow)]
        energies = [self._exponential(self.shares, slot) for slot in self.slots]
        self.cost = (  # [30] and the left side of [29h]
            sum(energies)
            + cp.multiply(self.ue.local_cost, self.local)
            + cp.multiply(self.ue.delay_cost, self.delay)
        )

    def column(self) -> Any:
        return self.parameter[next(self._columns) : self._rows_end : self._row_length]

    def take(self, row_type: Any) -> Any:
        return row_type(*[self.column() for _ in row_type._fields])

    def limit_task(self, whole: Any) -> None:
        done = cp.multiply(self.ue.local_unit, self.local)
        for link, share in zip(self.links, self.shares, strict=True):
            done += cp.multiply(link.unit, share)
            self.constraints += [share >= 0, share <= cp.multiply(link.max_share, whole)]  # [23c]
        self.constraints += [
            done >= whole,  # [23d]
            self.local >= 0,
            self.delay <= cp.multiply(self.ue.deadline, whole),  # [29c]
            cp.multiply(self.ue.local_time, self.local) <= self.delay,  # [29e]
        ]

    def window(self, link: int) -> Any:
        """The time that a receiver has for computing: ξ of [41]."""
        row = self.links[link]
        waited = cp.multiply(row.waits_first, self.slots[0])
        return self.delay - waited - cp.multiply(row.waits_second, self.slots[1])

    def work(self, link: int) -> Any:
        return cp.multiply(self.links[link].compute_time, self.shares[link])

    def limit_own_cpus(self, pooled: tuple[int, ...]) -> None:
        """[29f], for the links whose CPU is not being divided."""
        self.constraints += [self.work(i) <= self.window(i) for i in LINKS if i not in pooled]

    def limit_servers(self, uses: list[Any]) -> None:
        """[23f], by a matrix with a row for each server and a column for each link to one."""
        size = (self.shape.n_servers, self.shape.n_ues)
        matrices = self.parameter[self._rows_end :]
        matrix = cp.reshape(matrices, (size[0], size[1] * len(uses)), order="C")
        self.constraints.append(matrix @ cp.hstack(uses) <= 1)

    def limit_power(self, loads: list[Any], times: list[Any]) -> None:
        """[29d] in each slot, multiplied by `times`."""
        powers = [self._exponential(*term) for term in zip(loads, times, strict=True)]
        if self.shape.two_slots:
            self.constraints += [powers[0] <= times[0], powers[1] <= times[1]]
        else:
            self.constraints.append(powers[0] + powers[1] <= times[0])

    def limit_by_product(self, load: Any, one: Any, other: Any) -> None:
        """load ≤ u² ≤ one·other: a Taylor step [39, 40, 46] and a rotated cone [37, 45]."""
        row, u = self.take(Tangent), cp.Variable(self.shape.n_ues)
        self.constraints += [
            load <= cp.multiply(row.slope, u) - row.offset,
            cp.SOC(one + other, cp.vstack([2 * cp.multiply(row.root, u), one - other]), axis=0),
        ]

    def _exponential(self, loads: list[Any], time: Any) -> Any:
        row, bound = self.take(Exponential), cp.Variable(self.shape.n_ues)
        exponent = cp.multiply(row.log_inner, time)
        value = cp.multiply(row.outer, bound) - cp.multiply(row.weight, time)
        for load, inner, outer in zip(loads, row[:2], row[2:4], strict=False):
            exponent += cp.multiply(inner, load)
            value += cp.multiply(outer, load)
        self.constraints.append(cp.ExpCone(exponent, time, bound))
        return value


def ipca(builder: Builder) -> Any:
    """The paper's problem [47]."""
    n_ues = builder.shape.n_ues
    ones = np.ones(n_ues)
    builder.limit_task(ones)
    builder.limit_own_cpus(builder.pooled)
    efficiencies = [cp.Variable(n_ues), cp.Variable(n_ues)]  # z
    builder.limit_power([[z] for z in efficiencies], [ones, ones])  # [31]
    for z, slot in zip(efficiencies, builder.slots, strict=True):
        load = sum(cp.multiply(builder.column(), share) for share in builder.shares)
        builder.limit_by_product(load, z, slot)  # [32, 33]
        builder.constraints.append(z <= 2)
    cpus = [cp.Variable(n_ues) for _ in builder.pooled]
    for link, cpu in zip(builder.pooled, cpus, strict=True):
        builder.limit_by_product(builder.shares[link], cpu, builder.window(link))  # [42]
    builder.limit_servers(cpus)
    builder.outputs += [cpus[0], cpus[-1]]
    summed = builder.shape.objective == "sum"
    levels = cp.Variable(n_ues if summed else ())
    builder.constraints.append(builder.cost <= levels)  # [29h]
    return builder.column() @ levels if summed else levels


def fixed_cpu(builder: Builder) -> Any:
    """One UE's least EDT on given CPUs, which is convex as it stands."""
    builder.limit_task(np.ones(1))
    builder.limit_own_cpus(())
    builder.limit_power([builder.shares] * 2, builder.slots)
    level = cp.Variable()
    builder.constraints.append(builder.cost <= level)
    return level


def convex_form(builder: Builder) -> Any:
    """One Dinkelbach step, with each UE's variables divided by its window at the server.

    A UE's EDT is then cost/whole, a convex function over a linear one, and 1 at the last iterate.
    """
    whole, excess = cp.Variable(builder.shape.n_ues), cp.Variable()
    builder.limit_task(whole)
    builder.limit_own_cpus(builder.pooled)
    builder.limit_power([builder.shares] * 2, builder.slots)
    builder.limit_servers([builder.shares[link] for link in builder.pooled])
    builder.constraints += [
        builder.window(1) >= builder.column(),
        whole >= 1 / WINDOW_REACH,
        whole <= WINDOW_REACH,
        builder.cost - whole <= excess - 1,
    ]
    builder.outputs.append(whole)
    return excess


def build(shape: Shape, row_length: int) -> tuple[Any, list[Any]]:
    """The problem, and the variables to read from its solution."""
    builder = Builder(shape, row_length)
    objective = {"ipca": ipca, "fixed_cpu": fixed_cpu, "convex_form": convex_form}[shape.program]
    goal = cp.Minimize(objective(builder))
    return cp.Problem(goal, builder.constraints), builder.outputs
