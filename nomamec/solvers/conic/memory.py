"""Refusing groups whose conic program cannot be compiled in this machine's memory."""

import psutil

from nomamec.model.errors import InputError
from nomamec.model.problem import Problem

# While CVXPY compiles a program, it holds arrays of variables × parameters.
_BYTES_PER_SQUARED_UE = 40_000


def check_groups_fit(problem: Problem, solver_name: str) -> None:
    if not any(any(layout.places[:2]) for layout in problem.scheme.layouts):  # nothing to compile
        return
    instance, has_one_server = problem.instance, problem.scheme.servers_per_ue == 1
    n_ues = min(instance.n_ues, instance.n_rbs)
    # With two servers each, UEs that outnumber the servers tie nearly all of them into one group.
    if has_one_server or n_ues < instance.n_servers:
        n_ues = -(-n_ues // instance.n_servers)
    needed = _BYTES_PER_SQUARED_UE * n_ues**2
    if needed > 1e9 and needed > (total := psutil.virtual_memory().total):
        fix = "solver=exact, or more servers" if has_one_server else "matching=optimal or fewer UEs"
        raise InputError(
            f"solver={solver_name} needs about {needed / 1e9:,.0f} GB for a group of {n_ues} UEs "
            f"under baseline={problem.scheme.name}, and this machine has {total / 1e9:.0f} GB; "
            f"use {fix}"
        )
