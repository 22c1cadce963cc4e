"""Experiment sweeps and proven optima for helper-assisted NOMA mobile edge computing.

    instance = nomamec.draw_instance(n_ues=4, seed=0, trial=3)  # or nomamec.read_instance(path)
    result = nomamec.solve(instance, solver="exact", matching="optimal")
    frame = nomamec.load(run_dir)

Each name is imported on first use, so `import nomamec` is quick.
"""

from importlib import import_module
from typing import Any

_NAMES_BY_MODULE = {
    "api": "draw_instance solve",
    "matching.evaluator": "Evaluator",
    "matching.moves": "neighbours random_matching",
    "matching.protocol": "Search SearchResult",
    "model.allocation": "UeAllocation allocation_from_split",
    "model.errors": "AuditError InputError SolveError",
    "model.instance": "Helper Instance Positions Server Ue",
    "model.matching": "Group Matching Unit",
    "model.problem": "Problem Score",
    "model.result": "Result",
    "results.load": "load load_table swept_keys",
    "runner.replay": "instance_of replay",
    "scenarios.instance_files": "read_instance write_instance",
    "scenarios.protocol": "Request Scenario",
    "solvers.protocol": "GroupSolution Solver",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
