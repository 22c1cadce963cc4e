"""Branch and bound over the pool of options."""

import heapq
import math
from itertools import count
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.model.matching import groups_of
from nomamec.proofs.incumbent import Incumbent
from nomamec.proofs.options import UE
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.branching import Brancher, Child, Decision
from nomamec.proofs.sum.master import Master, Node
from nomamec.proofs.sum.rounding import offer_rounded
from nomamec.proofs.sum.space import units_of
from nomamec.solvers.exact.sum.group import bracket_sum

_BYTES_PER_UE, _BYTES_PER_NODE = 16, 500


class _Waiting(NamedTuple):
    """An open node in the heap, with its parent's bound and one bit for each option of the pool."""

    bound: float
    serial: int
    allowed_bits: bytes
    ranges_hz: FloatArray
    ue_counts: FloatArray
    decision: Decision


class Tree:
    """Best-first search. From each node that it takes, it *plunges* depth first to a leaf.

    Every matching is at all times in one of four sets, so the least of their bounds is a bound on
    all: it has an option outside the pool, which `outside_bound` covers; it is in a node that
    waits in the heap; it is in a node of the current plunge; or it has been pruned.
    """

    def __init__(self, master: Master, incumbent: Incumbent, outside_bound: float) -> None:
        self._master, self._incumbent, self._outside_bound = master, incumbent, outside_bound
        self._brancher, self._serials = Brancher(master), count()
        self._heap: list[_Waiting] = []
        self._pruned_bound = math.inf
        node_bytes = len(master.pool) / 8 + _BYTES_PER_UE * master.space.n_ues + _BYTES_PER_NODE
        self._max_waiting = settings.MAX_OPEN_BYTES / node_bytes

    def search(self, enough: float) -> None:
        """Plunge from the node with the least bound, until that is `enough` or ends the proof."""
        self._plunge(0.0, Child(self._master.root(), None))
        while self._heap and self._heap[0].bound < min(enough, self._incumbent.target):
            waiting = heapq.heappop(self._heap)
            bits = np.frombuffer(waiting.allowed_bits, np.uint8)
            allowed = np.unpackbits(bits, count=len(self._master.pool)).astype(bool)
            node = Node(allowed, waiting.ranges_hz, waiting.ue_counts)
            self._plunge(waiting.bound, Child(node, waiting.decision))
        self._report_bound(math.inf)

    def _report_bound(self, plunge_bound: float) -> None:
        heap_bound = self._heap[0].bound if self._heap else math.inf
        bounds = self._outside_bound, heap_bound, plunge_bound, self._pruned_bound
        self._incumbent.raise_bound(min(bounds))

    def _plunge(self, bound: float, start: Child) -> None:
        """Follow the nearer child down to a leaf, where the matchings are; the other one waits."""
        stack = [(bound, start)]  # bounds never fall along it, so the first is the least
        while stack:
            self._report_bound(stack[0][0])
            bound, children = self._expand(*stack.pop())
            if not children:
                self._pruned_bound = min(self._pruned_bound, bound)
                continue
            nearer, other = children
            if len(self._heap) < self._max_waiting:
                (allowed, ranges_hz, ue_counts), decision = other
                bits, serial = np.packbits(allowed).tobytes(), next(self._serials)
                waiting = _Waiting(bound, serial, bits, ranges_hz, ue_counts, decision)
                heapq.heappush(self._heap, waiting)
            else:
                stack.append((bound, other))
            stack.append((bound, nearer))

    def _expand(self, bound: float, child: Child) -> tuple[float, list[Child]]:
        """The node's own bound, given its parent's, and its children unless it is pruned."""
        master, incumbent, (node, decision) = self._master, self._incumbent, child
        if bound >= incumbent.target:
            return bound, []
        relaxation = master.relax(node, incumbent.target)
        gain = (relaxation.bound - bound) / (incumbent.target - bound)
        self._brancher.learn(decision, np.clip(gain, 0, 1))
        bound = max(bound, relaxation.bound)
        if bound < incumbent.target:
            offer_rounded(master, incumbent, relaxation)
        if bound >= incumbent.target:
            return bound, []
        # Reduced-cost fixing: prune the matchings that use an option which is too dear.
        option_bounds = relaxation.bound + relaxation.reduced_costs
        is_kept = option_bounds < incumbent.target
        self._pruned_bound = option_bounds[~is_kept].min(initial=self._pruned_bound)
        node = node._replace(allowed=is_kept)
        if children := self._brancher.children(node, relaxation):
            return bound, children
        return max(bound, self._leaf_bound(node)), []

    def _leaf_bound(self, node: Node) -> float:
        """The bound of a node that leaves no UE a choice, and so holds one matching at most.

        That matching is bounded with the spare helpers and RBs handed out, and with any layouts
        and CPUs. Both can only lower its sum.
        """
        space, options = self._master.space, self._master.pool[node.allowed]
        if len(options) < space.n_ues:
            return math.inf
        matching = space.matching_of(options[options[:, UE].argsort()])
        if matching is None:
            return math.inf
        self._incumbent.offer(matching)
        bound = 0.0
        for group in groups_of(matching):
            total_hz = space.cpus_hz[group[0].server]
            _, group_bound, _ = bracket_sum(space.network, total_hz, units_of(group).ravel())
            bound += group_bound
        return bound
