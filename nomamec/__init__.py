"""Experiment sweeps and proven optima for helper-assisted NOMA mobile edge computing.

    instance = nomamec.draw_instance(n_ues=4, seed=0, trial=3)  # or nomamec.read_instance(path)
    result = nomamec.solve(instance, solver="exact", matching="optimal")
    frame = nomamec.load(run_dir)

Each name is imported on first use, so `import nomamec` is quick.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

_MODULE_OF = {
    alias.name: statement.module
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    for alias in statement.names
}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_MODULE_OF[name]), name)
    return value


def __dir__() -> list[str]:
    return __all__
