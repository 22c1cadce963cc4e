"""The hash of a graph that may have cycles, in time linear in its size and without recursion."""

import hashlib
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

# How many links deep the members of a set are compared, to sort them. Members that are alike
# this far keep their order in memory: the hash may then differ after a restart, which costs a
# resume but never mixes two graphs.
_SORTING_DEPTH = 8


class Node(NamedTuple):
    """One object.

    content: a hash of all that it holds, apart from other nodes.
    children: the indices of the nodes that it refers to.
    is_set: whether the order of the children has no meaning.
    name: what a user calls it, such as a global's name.
    """

    content: bytes
    children: Sequence[int]
    is_set: bool = False
    name: str = ""


def hash_graph(nodes: Sequence[Node]) -> tuple[str, dict[str, str]]:
    """The hash of all that node 0 reaches, and {name: the hash of what is reached through it}.

    Nodes are numbered in the order in which they are met, so the indices do not count. A node
    that several names reach counts towards the first.
    """
    whole = hashlib.sha256()
    parts: dict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
    numbers, names = {0: 0}, {0: ""}
    waiting, waiting_sets = deque([0]), deque[int]()
    shapes = _Shapes(nodes)
    while waiting or waiting_sets:
        # Sets come last, when most of their members have a number to be sorted by.
        index = (waiting or waiting_sets).popleft()
        node = nodes[index]
        children = node.children
        if node.is_set:
            children = sorted(children, key=lambda child: shapes.rank(child, numbers))
        name = node.name or names[index]
        for child in children:
            if child not in numbers:
                numbers[child], names[child] = len(numbers), name
                (waiting_sets if nodes[child].is_set else waiting).append(child)
        whole.update(node.content + repr([numbers[child] for child in children]).encode())
        if name:
            parts[name].update(node.content)
    return whole.hexdigest(), {name: part.hexdigest() for name, part in parts.items()}


class _Shapes:
    """Hashes of the surroundings of nodes, which order the members of a set."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self._nodes = nodes
        self._known: dict[tuple[int, int], bytes] = {}

    def rank(self, index: int, numbers: dict[int, int]) -> tuple[int, bytes]:
        if index in numbers:
            return numbers[index], b""
        return -1, self._shape(index, _SORTING_DEPTH, numbers)

    def _shape(self, index: int, depth: int, numbers: dict[int, int]) -> bytes:
        node = self._nodes[index]
        if index in numbers:
            return b"%d," % numbers[index]
        if depth == 0 or not node.children:
            return node.content
        if (index, depth) not in self._known:
            below = [self._shape(child, depth - 1, numbers) for child in node.children]
            joined = b"".join(sorted(below) if node.is_set else below)
            self._known[index, depth] = hashlib.sha256(node.content + joined).digest()
        return self._known[index, depth]
