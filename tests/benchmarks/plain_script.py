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
from nomamec.solvers.conic.split import Member, first_splits, member_of
from nomamec.solvers.ipca import Ipca


def solve_plainly(instance, seed, trial):
    """Algorithm 2, one candidate after another. Returns the mEDT."""
    problem = Problem(instance, SCHEMES["noma_helper"])
    matching = random_matching(problem, np.random.default_rng((seed, trial)))
    medt = ipca(problem, matching)

    def make_pass(moves):
        nonlocal matching, medt
        before = medt
        for move in moves:
            candidate = move.apply(matching, *move.arguments)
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
    members = [member_of(problem, unit) for unit in matching]
    start = first_splits(members)
    medt = max(split.edt for split in start)
    helper_is_weaker = np.array([m.snrs_per_w[0] < m.snrs_per_w[1] for m in members])
    weaker = np.hstack([np.diag(helper_is_weaker), np.diag(~helper_is_weaker)])
    eye = np.eye(len(members))
    # From all shares (a, b) to what the u² bound: the weaker receiver's, a + b, and b.
    to_loads = np.vstack([weaker, np.hstack([eye, eye]), np.hstack([0 * eye, eye])])
    points = np.sqrt(to_loads @ np.array([split.shares for split in start]).T.ravel())
    for _ in range(Ipca.max_iterations):
        before = medt
        medt, shares = solve_problem_47(members, to_loads, points, before)
        if shares is None or before - medt < Ipca.tolerance * medt:
            break
        points = (to_loads @ shares / points + points) / 2  # the least optimal u
    return medt


def solve_problem_47(members, to_loads, points, edt_unit):
    """Time is in units of D/(20·B), power of Pmax, and a server's CPU of its whole."""
    n, nats, times = len(members), 20 * math.log(2), cp.multiply
    columns = zip(*[member._replace(layouts=0) for member in members], strict=True)
    ue = Member(*map(np.array, columns))  # each field as an array over the UEs
    time_s = ue.nats_s / nats
    helper_time, server_time = ue.cycles / ue.max_cpus_hz.T / time_s
    weak, strong = np.sort(ue.snrs_per_w).T * ue.max_power_w
    weights = np.concatenate([np.maximum(1 / weak - 1 / strong, 1e-30), 1 / strong])  # A1, A2
    both_weights = weights[:n] + weights[n:]
    servers = ue.servers[:, 1].astype(int)

    shares, z, e = cp.Variable(2 * n, nonneg=True), cp.Variable(2 * n), cp.Variable(2 * n)
    tau, beta, xi, f = (cp.Variable(n) for _ in range(4))
    u, level = cp.Variable(3 * n), cp.Variable()
    a, loads, taus = shares[:n], to_loads @ shares, cp.hstack([tau, tau])
    local, powers = 1 - loads[n : 2 * n], cp.exp(nats * z + np.log(weights))
    energy_j = times(ue.max_power_w * time_s, e[:n] + e[n:] - times(both_weights, tau))
    energy_j += times(ue.local_j, local)
    edt = times(ue.weight_energy, energy_j) + times(ue.weight_delay * time_s, beta)
    one, other = cp.hstack([z, xi]), cp.hstack([taus, f])
    constraints = [
        local >= 0,
        a <= ue.max_shares[:, 0],
        np.equal.outer(np.unique(servers), servers) @ f <= 1,
        beta <= ue.deadline_s / time_s,
        times(ue.local_s / time_s, local) <= beta,
        tau + times(helper_time, a) <= beta,
        tau + times(server_time, xi) <= beta,
        edt / edt_unit <= level,
        cp.ExpCone(nats * loads[: 2 * n] + times(np.log(weights), taus), taus, e),
        powers[:n] + powers[n:] <= 1 + both_weights,
        cp.SOC(one + other, cp.vstack([2 * u, one - other])),
        loads <= times(2 * points, u) - points**2,
    ]
    subproblem = cp.Problem(cp.Minimize(level), constraints)
    with warnings.catch_warnings(action="ignore"):
        try:
            subproblem.solve(solver=cp.ECOS)
        except cp.SolverError:
            subproblem.solve(solver=cp.CLARABEL)
    return subproblem.value * edt_unit, shares.value
