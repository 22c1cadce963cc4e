"""Branching: how a node whose relaxation is no matching is split into two children.

The two children together always hold every matching and allocation of their parent.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nomamec.proofs.options import HELPER, RB, SERVER, UE
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.master import Columns, Master, Node, Relaxation
from nomamec.proofs.sum.space import LAYOUT

INTEGRALITY = 1e-5
"""A weight this close to a whole number counts as whole."""
# What a candidate can be about, besides the columns of an option.
_UE_COUNT, _CPU = LAYOUT + 1, LAYOUT + 2
# A CPU that lies within this fraction of an end of its range cannot split the range.
_CPU_RESOLUTION = 1e-9


class Candidate(NamedTuple):
    """A yes-or-no question to branch on, which the relaxation answers with neither.

    By `kind`: does the UE `subject` have the helper, server, RB or layout `value`? Does it get
    more than `value` hertz? Does the server `subject` have more than `value` UEs?
    weight: how much of the relaxation says yes.
    """

    kind: int
    subject: int
    value: float
    weight: float


Decision = tuple[Candidate, bool] | None
"""The candidate and the answer that made a node; None for the root and the last resorts."""


class Child(NamedTuple):
    node: Node
    decision: Decision


class Brancher:
    """Pseudocost branching: it learns which candidates raise the bound, and prefers those.

    With scarce CPUs those tend to be on servers, and otherwise on helpers and RBs.
    """

    def __init__(self, master: Master) -> None:
        self._master = master
        # By kind and answer, and also by subject: the sums of the gains and of the weights moved.
        self._history: dict[tuple[int, ...], list[float]] = defaultdict(lambda: [0.0, 0.0])

    def learn(self, decision: Decision, gain: float) -> None:
        """Take note that a decision closed the fraction `gain` of its parent's gap."""
        if decision:
            (kind, subject, _, weight), is_yes = decision
            for key in (kind, is_yes), (kind, is_yes, subject):
                self._history[key][0] += gain
                self._history[key][1] += 1 - weight if is_yes else weight

    def children(self, node: Node, relaxation: Relaxation) -> list[Child]:
        """Two children, the one nearer to the relaxation first; none if no UE has a choice left."""
        master = self._master
        best = max(_candidates(master, node, relaxation.solution), key=self._score, default=None)
        if best is None:
            nodes = _split_by_cpu(master, node, relaxation)
            nodes = nodes or _split_by_option(master, node, relaxation)
            return [Child(child, None) for child in nodes]
        yes, no = _split(master, node, best)
        children = [Child(yes, (best, True)), Child(no, (best, False))]
        return children if best.weight >= 0.5 else children[::-1]

    def _score(self, candidate: Candidate) -> float:
        """The product of the gains that are expected of the two answers."""
        kind, subject, _, weight = candidate
        score = 1.0
        for is_yes, moved in (True, 1 - weight), (False, weight):
            pseudocost = settings.FIRST_PSEUDOCOST
            for key in (kind, is_yes), (kind, is_yes, subject):
                gains, moves = self._history[key]
                # The more general estimate counts as half an observation.
                pseudocost = (gains + pseudocost / 2) / (moves + 1 / 2)
            score *= max(pseudocost, settings.LEAST_PSEUDOCOST) * moved
        return score


def _candidates(master: Master, node: Node, solution: Columns) -> Iterator[Candidate]:
    options, weights = master.pool[solution.options], solution.weights
    n_servers, n_ues = len(node.ue_counts), len(node.ranges_hz)
    counts = np.bincount(options[:, SERVER] % n_servers, weights, n_servers)
    for server, (count, (fewest, most)) in enumerate(zip(counts, node.ue_counts, strict=True)):
        if fewest < count < most and INTEGRALITY < count % 1 < 1 - INTEGRALITY:
            yield Candidate(_UE_COUNT, server, math.floor(count), count % 1)

    weight_of: dict[tuple[int, int, int], float] = defaultdict(float)
    for option, weight in zip(options.tolist(), weights.tolist(), strict=True):
        for kind in SERVER, RB, HELPER, LAYOUT:
            weight_of[kind, option[UE], option[kind]] += weight
    ues = options[:, UE]
    served = np.bincount(ues, weights, n_ues)
    for (kind, ue, value), weight in weight_of.items():
        if INTEGRALITY < weight < served[ue] - INTEGRALITY:
            yield Candidate(kind, ue, value, weight)

    means_hz = np.bincount(ues, weights * solution.hz, n_ues) / np.maximum(served, INTEGRALITY)
    spreads_hz = np.bincount(ues, weights * np.abs(solution.hz - means_hz[ues]), n_ues)
    above = np.bincount(ues, weights * (solution.hz > means_hz[ues]), n_ues)
    for ue in np.flatnonzero(spreads_hz > settings.LEAST_CPU_SPREAD * means_hz).tolist():
        yield Candidate(_CPU, ue, means_hz[ue], above[ue])


def _split(master: Master, node: Node, candidate: Candidate) -> list[Node]:
    """The node of the matchings that answer yes, and that of those that answer no."""
    kind, subject, value, _ = candidate
    if kind == _CPU:
        return _split_range(node, subject, value)
    if kind == _UE_COUNT:
        more, fewer = node.ue_counts.copy(), node.ue_counts.copy()
        more[subject, 0], fewer[subject, 1] = value + 1, value
        return [node._replace(ue_counts=more), node._replace(ue_counts=fewer)]
    is_own, has_value = master.pool[:, UE] == subject, master.pool[:, kind] == value
    excluded = is_own & ~has_value
    if kind in (HELPER, RB) and value >= 0:  # then no other UE can have it
        excluded |= ~is_own & has_value
    return [
        node._replace(allowed=node.allowed & ~excluded),
        node._replace(allowed=node.allowed & ~(is_own & has_value)),
    ]


def _split_range(node: Node, ue: int, hz: float) -> list[Node]:
    more, less = node.ranges_hz.copy(), node.ranges_hz.copy()
    more[ue, 0] = less[ue, 1] = hz
    return [node._replace(ranges_hz=more), node._replace(ranges_hz=less)]


def _split_by_cpu(master: Master, node: Node, relaxation: Relaxation) -> list[Node]:
    """Split at the mean CPU of the UE whose EDT there is furthest above its columns' mean EDT."""
    pricer, solution = master.pricer, relaxation.solution
    indices, which = np.unique(solution.options, return_inverse=True)
    weights = np.bincount(which, solution.weights)
    is_whole = weights > 1 - 10 * INTEGRALITY
    options = master.pool[indices[is_whole]]
    hz = (np.bincount(which, solution.weights * solution.hz) / weights)[is_whole]
    edt = np.bincount(which, solution.weights * solution.edt)[is_whole]

    at_means = node.ranges_hz.copy()
    at_means[options[:, UE]] = hz[:, None]
    prices = relaxation.prices._replace(ues=np.full(master.space.n_ues, np.inf))
    excess = pricer.costs(options, prices, at_means).edt - edt * (1 + pricer.precision)
    low_hz, high_hz = node.ranges_hz[options[:, UE]].T
    excess[(hz <= low_hz * (1 + _CPU_RESOLUTION)) | (hz >= high_hz * (1 - _CPU_RESOLUTION))] = 0.0
    if not excess.max(initial=0.0) > 0:
        return []
    return _split_range(node, options[excess.argmax(), UE], hz[excess.argmax()])


def _split_by_option(master: Master, node: Node, relaxation: Relaxation) -> list[Node]:
    """The UE with the most options takes its cheapest, or another. This makes the tree finite."""
    ues = master.pool[:, UE]
    counts = np.bincount(ues[node.allowed], minlength=1)
    if counts.max() < 2:
        return []
    is_own = node.allowed & (ues == counts.argmax())
    own = np.flatnonzero(is_own)
    cheapest = own[relaxation.reduced_costs[own].argmin()]
    only, without = node.allowed & ~is_own, node.allowed.copy()
    only[cheapest], without[cheapest] = True, False
    return [node._replace(allowed=only), node._replace(allowed=without)]
