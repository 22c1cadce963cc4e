"""When the compiled descent applies, and the translation to and from its arrays."""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import accumulate, chain
from typing import NamedTuple, TypeGuard

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.fs_urhsm import FsUrhsm, descend
from nomamec.matching.moves import Move, Shape, random_matching, shape_of, stages_of
from nomamec.matching.protocol import Search
from nomamec.model.instance import FloatArray
from nomamec.model.matching import Matching, Unit
from nomamec.model.result import Step
from nomamec.solvers.exact.solver import Exact, kernel_arrays

# About 14 UEs. Beyond that the solves dominate, and neither Ctrl-C nor a timeout ends a kernel.
_MAX_MOVES = 1000
# The first and last of the fields of `Unit` that each move changes.
_FIELDS = {"ue": (1, 3), "helper": (1, 1), "server": (2, 2), "rb": (3, 3)}


class _Moves(NamedTuple):
    """All moves in order, as the kernel's rows and by name, and the row where each stage starts."""

    rows: np.ndarray
    names: list[str]
    stage_starts: np.ndarray


def has_compiled_form(search: Search, evaluator: Evaluator) -> TypeGuard[FsUrhsm]:
    """Whether `search_compiled` may stand in for the search. It never does for a subclass."""
    problem = evaluator.problem
    return (
        type(search) is FsUrhsm
        and type(evaluator.solver) is Exact
        and search.stop_after_s is None
        and problem.objective == "max"
        and problem.scheme.servers_per_ue == 1
    )


def search_compiled(search: FsUrhsm, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
    """What `search.search(evaluator, rng)` does, but it may use neither cache nor workers."""
    start = random_matching(evaluator.problem, rng)
    moves = _moves_of(shape_of(evaluator.problem))
    found = moves and _descend(evaluator, start, moves, search.margin)
    return found or descend(evaluator, start, search.margin)


def _descend(
    evaluator: Evaluator, start: Matching, moves: _Moves, margin: float
) -> Matching | None:
    """The stable matching; None, with the evaluator untouched, if the kernel gives up."""
    problem = evaluator.problem
    units = np.array([[-1 if x is None else x for x in unit[:4]] for unit in start], np.int64)
    cpus_hz = np.array([server.cpu_hz for server in problem.instance.servers], float)
    n_candidates, n_solves, accepted = _kernel()(
        *kernel_arrays(problem), cpus_hz, moves.rows, moves.stage_starts, float(margin), units
    )
    if len(accepted) == 0:
        return None
    evaluator.n_candidates += n_candidates
    evaluator.n_solves += n_solves
    for step, (row, value) in enumerate(accepted.tolist()):
        name = moves.names[int(row)] if step else "start"
        evaluator.steps.append(Step("matching", step, name, value if value < math.inf else None))
    return tuple(
        Unit(ue, None if helper < 0 else helper, server, None if rb < 0 else rb)
        for ue, helper, server, rb in units.tolist()
    )


@cache
def _kernel() -> Callable[..., tuple[int, int, FloatArray]]:
    from nomamec.matching.compiled import descent  # Not earlier, as it imports Numba.

    return descent.descend


@lru_cache(maxsize=64)
def _moves_of(shape: Shape) -> _Moves | None:
    """None if there are too many."""
    stages = stages_of(shape)
    starts = [0, *accumulate(map(len, stages))]
    if starts[-1] > _MAX_MOVES:
        return None
    moves = list(chain(*stages))
    rows = np.array([_row_of(move, shape.n_ues) for move in moves], np.int64)
    return _Moves(rows, [move.name for move in moves], np.array(starts, np.int64))


def _row_of(move: Move, n_ues: int) -> tuple[int, ...]:
    """A move in the form that `descent.descend` describes."""
    kind, side = move.name.split("_")
    if kind == "swap":
        ue, other, places = *move.arguments[:2], 0
    elif side == "server":
        ue, _, other, places = move.arguments
    else:
        ue, other, places = *move.arguments, 1
    return move.ue_mask, *_FIELDS[side], ue, other, min(places, n_ues)
