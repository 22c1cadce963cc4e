"""The kernel of FS-URHSM for the largest EDT. A matching is a row (ue, helper, server, rb) a UE."""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import inner_kernel, kernel, single_use_kernel, stack_vector
from nomamec.solvers.exact.network import NONE, Network, task_of
from nomamec.solvers.exact.program import N_VARIABLES
from nomamec.solvers.exact.split import SCORE_TOLERANCE, split_cpu
from nomamec.solvers.exact.value import value_under

_HELPER, _SERVER, _RB = 1, 2, 3
_ALL_UES = -1
_MAX_SOLVES_PER_MOVE = 64  # several times what a descent takes
_ROUND_OFF = 1e-12
_MARGIN = 1e-6  # of a proof over the cutoff: more than a solve's error, so that both agree


@kernel
def descend(
    constants: FloatArray,
    ues: FloatArray,
    helpers: FloatArray,
    gain_helper: FloatArray,
    gain_server: FloatArray,
    layouts: FloatArray,
    cpus_hz: FloatArray,
    moves: np.ndarray,
    stage_starts: np.ndarray,
    margin: float,
    matching: np.ndarray,
) -> tuple[int, int, FloatArray]:
    """Improve `matching` in place until no move helps. The first six arrays are the `Network`.

    moves: rows (UE mask, first column, last column, UE, other, places). With no places, the UE
        swaps those columns with the other UE. Or else it joins the other node, if that has room.

    Returns the numbers of candidates and of solves, and (move, value) for the start and each
    accepted move. The last is empty if a group needs the fallback solver, or the cache is full.
    """
    network = constants, ues, helpers, gain_helper, gain_server, layouts
    n_ues, capacity = len(matching), _MAX_SOLVES_PER_MOVE * len(moves)
    # The cache of groups: a hash table of row numbers from 1, and each row's units and score.
    table = np.zeros(2 * capacity, np.int64)
    known_units, scores = np.empty((capacity, 4 * n_ues + 1), np.int64), np.empty((capacity, 2))
    # The candidate's groups: their UEs as bits, their units, and their places in the table.
    masks, places = np.empty(n_ues, np.int64), np.empty(n_ues, np.int64)
    groups, candidate = np.empty((n_ues, 4 * n_ues + 1), np.int64), np.empty((n_ues, 4), np.int64)
    accepted, splits_hz = np.empty((capacity, 2)), np.empty((capacity, n_ues))
    # For each UE of the bottleneck group: its server CPU, and 1 if that keeps it above the target.
    held_hz, is_above = np.empty(n_ues), np.empty(n_ues)

    n_candidates = n_solves = n_accepted = n_stable = stage = 0
    target, bottleneck_mask = (math.inf, math.inf), _ALL_UES
    move, has_improved = -1, False
    _copy(matching, candidate)
    while True:
        n_candidates += 1
        n_groups = _split(candidate, masks, groups)
        # Known scores go first, as one of them may rule the candidate out with no solve. The
        # target only falls, so a score that a cutoff has cut short stays too high.
        worst = (0.0, 0.0)
        for g in range(n_groups):
            row = table[_place_of(groups[g], table, known_units)]
            if row:
                worst = _worse(worst, scores[row, 0], scores[row, 1])
        for g in range(n_groups):
            if n_accepted and not _is_below(worst, target):
                break
            places[g] = _place_of(groups[g], table, known_units)
            if table[places[g]] == 0:
                n_solves += 1
                if masks[g] == bottleneck_mask and _stays_above(
                    network, groups[g], matching, held_hz, is_above, target[1]
                ):
                    overrun, value = target
                else:
                    split_hz = splits_hz[n_solves - 1]
                    overrun, value = _solve(network, cpus_hz, groups[g], target[1], split_hz)
                if math.isnan(value) or n_solves == capacity:
                    return 0, 0, accepted[:0]
                table[places[g]], scores[n_solves, 0], scores[n_solves, 1] = (
                    n_solves,
                    overrun,
                    value,
                )
                _copy(groups[g : g + 1], known_units[n_solves:])
                worst = _worse(worst, overrun, value)

        if n_accepted == 0 or _is_below(worst, target):
            if n_accepted == capacity:
                return 0, 0, accepted[:0]
            _copy(candidate, matching)
            accepted[n_accepted, 0], accepted[n_accepted, 1] = move, worst[1]
            has_improved, n_accepted = n_accepted > 0, n_accepted + 1
            target, bottleneck_mask = _improved_by(worst, margin), _ALL_UES
            for g in range(n_groups):
                row = table[places[g]]
                if not _is_below((scores[row, 0], scores[row, 1]), target):
                    bottleneck_mask = masks[g]
                    for i in range(n_ues):
                        held_hz[i], is_above[i] = splits_hz[row - 1, i], 0.0
                    break

        while True:  # Find the next move that is legal and could help.
            move += 1
            if move < stage_starts[stage + 1]:
                if moves[move, 0] & bottleneck_mask and _apply(moves[move], matching, candidate):
                    break
                continue
            # A pass has ended. It is repeated if it has helped.
            n_stable = 0 if has_improved else n_stable + 1
            if n_stable == len(stage_starts) - 1:
                return n_candidates, n_solves, accepted[:n_accepted]
            if not has_improved:
                stage = (stage + 1) % (len(stage_starts) - 1)
            move, has_improved = stage_starts[stage] - 1, False


@single_use_kernel
def _solve(
    network: Network, cpus_hz: FloatArray, group: np.ndarray, cutoff: float, split_hz: FloatArray
) -> tuple[float, float]:
    """The score of `solve_group`. `split_hz` gets each UE's CPU; it is NaN if any is left over."""
    tasks = [
        task_of(network, group[i], group[i + 1], group[i + 2], group[i + 3])
        for i in range(1, group[0], 4)
    ]
    spare_hz = total_hz = cpus_hz[group[1 + _SERVER]]
    score = split_cpu(tasks, network[5], total_hz, cutoff, False, split_hz[: len(tasks)])
    for i in range(len(tasks)):
        spare_hz -= split_hz[i]
    if not spare_hz <= _ROUND_OFF * total_hz:
        split_hz[0] = math.nan
    return score


@single_use_kernel
def _stays_above(
    network: Network,
    group: np.ndarray,
    matching: np.ndarray,
    held_hz: FloatArray,
    is_above: FloatArray,
    cutoff: float,
) -> bool:
    """Whether a new group of the bottleneck's UEs provably has a value above the cutoff.

    It has if each UE is above the cutoff with the CPU that it holds now: each would need more, and
    there is none. That takes a few iterations for the UE that has moved, in place of a solve.
    """
    n_members, old_server = group[0] // 4, matching[group[1], _SERVER]
    is_proven = n_members > 1 and group[1 + _SERVER] == old_server and not math.isnan(held_hz[0])
    y, high = stack_vector(N_VARIABLES), cutoff * (1 + _MARGIN)
    for member in range(n_members):
        ue, helper, rb = group[4 * member + 1], group[4 * member + 2], group[4 * member + 4]
        is_unmoved = helper == matching[ue, _HELPER] and rb == matching[ue, _RB]
        if is_proven and not (is_unmoved and is_above[member]):
            task = task_of(network, ue, helper, old_server, rb)
            found = value_under(task, network[5], held_hz[member], SCORE_TOLERANCE, high, y)
            # Near a deadline a solve may need the fallback, which the row has to count.
            is_proven = high < found.lower < math.inf and task.local_s < task.deadline_s
            if is_unmoved:
                is_above[member] = is_proven
    return is_proven


@inner_kernel
def _apply(move: np.ndarray, matching: np.ndarray, candidate: np.ndarray) -> bool:
    """Write the move's result into `candidate`. False if it is illegal or changes nothing."""
    first, last, ue, other, n_places = move[1], move[2], move[3], move[4], move[5]
    _copy(matching, candidate)
    if n_places:
        for unit in range(len(matching)):
            n_places -= matching[unit, first] == other
        candidate[ue, first] = other
        return n_places > 0 and matching[ue, first] != other
    is_change = False
    for column in range(first, last + 1):
        candidate[ue, column], candidate[other, column] = (
            matching[other, column],
            matching[ue, column],
        )
        is_change |= matching[ue, column] != matching[other, column]
    return is_change


@inner_kernel
def _split(matching: np.ndarray, masks: np.ndarray, groups: np.ndarray) -> int:
    """Like `groups_of`; returns their number. A group's row is a count and its flattened units."""
    n_groups = 0
    for ue in range(len(matching)):
        own = n_groups
        for g in range(n_groups):
            have_rbs = matching[ue, _RB] != NONE and groups[g, 1 + _RB] != NONE
            if have_rbs and groups[g, 1 + _SERVER] == matching[ue, _SERVER]:
                own = g
        if own == n_groups:
            masks[own] = groups[own, 0] = 0
            n_groups += 1
        masks[own] |= 1 << ue
        for column in range(4):
            groups[own, 0] += 1
            groups[own, groups[own, 0]] = matching[ue, column]
    return n_groups


@inner_kernel
def _place_of(group: np.ndarray, table: np.ndarray, known_units: np.ndarray) -> int:
    """Where the group is in the hash table, or the empty place for it: linear probing."""
    place = 0
    for i in range(group[0] + 1):
        place = (place * 1_000_003 + group[i]) & 0xFFFFFFFF
    place %= len(table)
    while table[place]:
        is_same = True
        for i in range(group[0] + 1):
            is_same &= known_units[table[place], i] == group[i]
        if is_same:
            break
        place = (place + 1) % len(table)
    return place


@inner_kernel
def _copy(rows: np.ndarray, into: np.ndarray) -> None:
    """`into[: len(rows)] = rows`, which would take Numba seconds to compile."""
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            into[i, j] = rows[i, j]


@inner_kernel
def _is_below(score: tuple[float, float], target: tuple[float, float]) -> bool:
    return score[0] < target[0] or (score[0] == target[0] and score[1] < target[1])


@inner_kernel
def _worse(score: tuple[float, float], overrun: float, value: float) -> tuple[float, float]:
    return (overrun, value) if _is_below(score, (overrun, value)) else score


@inner_kernel
def _improved_by(score: tuple[float, float], margin: float) -> tuple[float, float]:
    """`Score.improved_by`."""
    if score[0] == 0:
        return 0.0, score[1] * (1 - margin)
    return max((1 + score[0]) * (1 - margin) - 1, 0.0), math.inf
