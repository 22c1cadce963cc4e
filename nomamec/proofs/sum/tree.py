"""Branch and bound over the pool of options, and a dive that only looks for a matching."""

import heapq
import math
from itertools import count

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.model.matching import groups_of
from nomamec.proofs.options import HELPER, RB, UE, IntArray
from nomamec.proofs.sum.branching import Answer, Brancher
from nomamec.proofs.sum.incumbent import Incumbent
from nomamec.proofs.sum.master import Branch, Master, Mix, Relaxed
from nomamec.proofs.sum.start import completed
from nomamec.solvers.exact.network import NONE
from nomamec.solvers.exact.sum.group import bracket_sum

# Past this many bytes of open branches, the search goes depth first and keeps no more.
_MAX_OPEN_BYTES = 300e6


class Tree:
    """`unlisted` bounds the matchings that have an option outside the pool."""

    def __init__(self, master: Master, best: Incumbent, unlisted: float) -> None:
        self._master, self._best, self._unlisted = master, best, unlisted
        self._brancher, self._order = Brancher(master), count()
        self._open: list[tuple[float, int, bytes, FloatArray, FloatArray, Answer]] = []
        self._floor = math.inf  # the least bound of the branches that are done with
        branch_bytes = len(master.pool) / 8 + 16 * master.catalogue.n_ues + 500
        self._max_open = _MAX_OPEN_BYTES / branch_bytes

    def grow(self, enough: float) -> None:
        """Take the branch with the least bound, until that is `enough` or proves the best."""
        self._plunge(0.0, self._master.whole(), None)
        while self._open and self._open[0][0] < min(enough, self._best.goal):
            bound, _, packed, ranges_hz, seats, answer = heapq.heappop(self._open)
            allowed = np.unpackbits(np.frombuffer(packed, np.uint8), count=len(self._master.pool))
            self._plunge(bound, Branch(allowed.astype(bool), ranges_hz, seats), answer)
        self._prove(math.inf)

    def _prove(self, bound: float) -> None:
        """Pass on the bound of the whole tree, given that of the branches in hand."""
        waiting = self._open[0][0] if self._open else math.inf
        self._best.prove(min(bound, waiting, self._floor, self._unlisted))

    def _plunge(self, bound: float, branch: Branch, answer: Answer) -> None:
        """Follow the nearer half down to a leaf, where the matchings are."""
        in_hand = [(bound, branch, answer)]
        while in_hand:
            self._prove(in_hand[0][0])
            bound, halves = self._part(*in_hand.pop())
            if not halves:
                self._floor = min(self._floor, bound)
                continue
            nearer, (other, answer) = halves
            if len(self._open) < self._max_open:
                packed = np.packbits(other.allowed).tobytes()
                heapq.heappush(self._open, (bound, next(self._order), packed, *other[1:], answer))
            else:
                in_hand.append((bound, other, answer))
            in_hand.append((bound, *nearer))

    def _part(
        self, bound: float, branch: Branch, answer: Answer
    ) -> tuple[float, list[tuple[Branch, Answer]]]:
        """The branch's bound, and its halves unless it is done with."""
        master, best = self._master, self._best
        if bound >= best.goal:
            return bound, []
        relaxed = master.relax(branch, best.goal, best.precision)
        self._brancher.learn(answer, np.clip((relaxed.bound - bound) / (best.goal - bound), 0, 1))
        bound = max(bound, relaxed.bound)
        if bound < best.goal:
            _offer_rounded(master, best, relaxed)
        if bound >= best.goal:
            return bound, []
        bounds = relaxed.bound + relaxed.reduced
        is_hopeful = bounds < best.goal
        self._floor = bounds[~is_hopeful].min(initial=self._floor)
        branch = branch._replace(allowed=is_hopeful)
        halves = self._brancher.halves(branch, relaxed)
        return bound if halves else max(bound, _leaf_bound(master, best, branch)), halves


def dive(master: Master, best: Incumbent) -> None:
    """Give UEs the options that they hold most of, a few at a time, until none is split."""
    sides, branch = master.pool[:, [UE, HELPER, RB]], master.whole()
    for _ in range(master.catalogue.n_ues):
        to_beat = min(best.score.value, best.ceiling)
        relaxed = master.relax(branch, to_beat, 10 * best.precision)
        if relaxed.bound >= to_beat:
            return
        options, parts = _totals(relaxed.mix)
        _offer_rounded(master, best, relaxed)
        split = options[parts < 1 - 1e-5]
        if not len(split):
            return
        allowed = branch.allowed.copy()
        for option in split[: 1 + len(split) // 40]:
            if allowed[option]:
                allowed &= ~((sides == sides[option]) & (sides >= 0)).any(axis=1)
                allowed[option] = True
        branch = branch._replace(allowed=allowed)


def _totals(mix: Mix) -> tuple[IntArray, np.ndarray]:
    """The options in a mix and their parts, largest first."""
    options, which = np.unique(mix.options, return_inverse=True)
    parts = np.bincount(which, mix.parts)
    order = np.argsort(-parts, kind="stable")
    return options[order], parts[order]


def _offer_rounded(master: Master, best: Incumbent, relaxed: Relaxed) -> None:
    """Try each UE's largest part, unless those clash or their reduced costs rule them out."""
    options = _totals(relaxed.mix)[0]
    chosen = options[np.unique(master.pool[options, UE], return_index=True)[1]]
    is_hopeful = relaxed.bound + relaxed.reduced[chosen].sum() < best.score.value
    if len(chosen) == master.catalogue.n_ues and is_hopeful:
        best.offer(completed(master.catalogue, master.pool[chosen]))


def _leaf_bound(master: Master, best: Incumbent, branch: Branch) -> float:
    """The bound of a branch that leaves no UE a choice."""
    catalogue, options = master.catalogue, master.pool[branch.allowed]
    matching = len(options) == catalogue.n_ues and completed(
        catalogue, options[options[:, UE].argsort()]
    )
    if not matching:
        return math.inf
    best.offer(matching)
    bound = 0.0
    for group in groups_of(matching):
        units = np.array([NONE if index is None else index for unit in group for index in unit[:4]])
        bound += bracket_sum(catalogue.network, catalogue.cpus_hz[group[0].server], units)[1]
    return bound
