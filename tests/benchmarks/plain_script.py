"""The yardstick for speed: the paper's two algorithms as one would first write them in CVXPY.

It has the package's starting matching, moves, starting point and stopping rule, and it is well
scaled. But every solve builds and compiles the whole problem anew, and every move is solved.
It covers `noma_helper` with a helper and an RB for each UE, on tasks like the paper's.
"""

import math
import warnings

import cvxpy as cp
import numpy as np

from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.moves import random_matching, stages
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.conic.split import first_splits, member_of
from nomamec.solvers.ipca import Ipca


def solve_plainly(instance, seed, trial):
    """Algorithm 2, one candidate after another. Returns the mEDT."""
    problem = Problem(instance, SCHEMES["noma_helper"])
    matching = random_matching(problem, np.random.default_rng((seed, trial)))
    medt = ipca(problem, matching)

    def make_pass(moves):
        nonlocal matching, medt
        before = medt
        for _, apply, arguments in moves:
            candidate = apply(matching, *arguments)
            if candidate and (value := ipca(problem, candidate)) < medt * (1 - FsUrhsm.margin):
                matching, medt = candidate, value
        return medt < before

    before = None
    while medt != before:
        before = medt
        for moves in stages(problem):
            while make_pass(moves):
                pass
    return medt


def ipca(problem, matching):
    """Algorithm 1 on all the UEs together."""
    start = first_splits([member_of(problem, unit) for unit in matching])
    points = [
        np.sqrt(loads(problem, unit, *split.shares))
        for unit, split in zip(matching, start, strict=True)
    ]
    medt = max(split.edt for split in start)
    for _ in range(Ipca.max_iterations):
        before = medt
        medt, points = solve_problem_47(problem, matching, points, before)
        if points is None or before - medt < Ipca.tolerance * medt:
            break
    return medt


def loads(problem, unit, helper_share, server_share):
    """What the three u² bound: the weaker receiver's share, both shares, the server's share."""
    snr_helper, snr_server = problem.snr_per_w(unit)
    weaker = server_share if snr_helper >= snr_server else helper_share
    return [weaker, helper_share + server_share, server_share]


def solve_problem_47(problem, matching, points, edt_unit):
    """Time is in units of D/(20·B), power of Pmax, and a server's CPU of its whole."""
    instance, level = problem.instance, cp.Variable()
    constraints, grants, all_loads = [], {}, []
    for unit, point in zip(matching, points, strict=True):
        ue, helper = instance.ues[unit.ue], instance.helpers[unit.helper]
        a, b, tau, beta, xi, f = (cp.Variable(nonneg=True) for _ in range(6))
        z, e, u = cp.Variable(2), cp.Variable(2), cp.Variable(3)
        time_s, cycles = (
            ue.data_bits / (20 * instance.bandwidth_hz),
            ue.data_bits * ue.cycles_per_bit,
        )
        weak, strong = sorted(problem.snr_per_w(unit))
        weights = np.array([max(1 / weak - 1 / strong, 1e-30), 1 / strong]) / ue.max_power_w
        nats, load = 20 * math.log(2), loads(problem, unit, a, b)
        energy_j = (cp.sum(e) - weights.sum() * tau) * ue.max_power_w * time_s
        energy_j += instance.capacitance * (1 - a - b) * cycles * ue.cpu_hz**2
        edt = ue.weight_energy * energy_j + (1 - ue.weight_energy) * time_s * beta
        server_time = cycles / instance.servers[unit.server].cpu_hz / time_s
        constraints += [
            a + b <= 1,
            instance.capacitance * cycles * helper.cpu_hz**2 * a <= helper.energy_budget_j,
            beta * time_s <= ue.deadline_s,
            (1 - a - b) * (cycles / ue.cpu_hz / time_s) <= beta,
            tau + a * (cycles / helper.cpu_hz / time_s) <= beta,
            tau + xi <= beta,
            edt / edt_unit <= level,
            cp.sum(cp.exp(nats * z + np.log(weights))) <= 1 + weights.sum(),
            cp.quad_over_lin(u[2], f) <= xi / server_time,
            cp.hstack(load) <= 2 * cp.multiply(point, u) - point**2,
        ]
        for i in (0, 1):
            constraints += [
                cp.ExpCone(nats * load[i] + math.log(weights[i]) * tau, tau, e[i]),
                cp.quad_over_lin(u[i], tau) <= z[i],
            ]
        grants.setdefault(unit.server, []).append(f)
        all_loads.append(load)
    constraints += [sum(shares) <= 1 for shares in grants.values()]
    subproblem = cp.Problem(cp.Minimize(level), constraints)
    with warnings.catch_warnings(action="ignore"):
        try:
            subproblem.solve(solver=cp.ECOS)
        except cp.SolverError:
            subproblem.solve(solver=cp.CLARABEL)
    if level.value is None:
        return math.inf, None
    least_u = [
        (np.array([max(part.value, 0) for part in load]) / point + point) / 2
        for load, point in zip(all_loads, points, strict=True)
    ]
    return float(level.value) * edt_unit, least_u
