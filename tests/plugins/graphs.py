"""Random graphs of objects, with sharing and cycles, and with one value changed on request."""

import io
import random
from collections import OrderedDict, defaultdict, deque
from functools import partial
from types import SimpleNamespace

import numpy as np

NOTEBOOK = {"__name__": "__main__"}
exec(
    """
class Plain:
    pass

class Slotted:
    __slots__ = ("a", "b")

def closure(a, b):
    return lambda: (a, b)
""",
    NOTEBOOK,
)


def _object(a, b):
    made = NOTEBOOK["Plain"]()
    made.a, made.b = a, b
    return made


def _slotted(a, b):
    made = NOTEBOOK["Slotted"]()
    made.a, made.b = a, b
    return made


def _defined(source):
    def make(a, b):
        namespace = {"__name__": "__main__", "A": a, "B": b}
        exec(source, namespace)
        return namespace["made"]

    return make


LEAVES = [
    int,
    lambda n: n / 7,
    lambda n: f"text {n}",
    lambda n: "long" * 500 + str(n),
    lambda n: complex(0, n),
    lambda n: bytearray(b"%d" % n),
    lambda n: io.BytesIO(b"%d" % n),
    lambda n: io.StringIO(str(n)),
    lambda n: {"a", "b", f"c{n}", ("d", 1)},
    lambda n: np.array([[0, n], [1, 2]]).T,
    lambda n: np.ma.array([1, 2], mask=[0, 1], fill_value=n),
    np.float32,
    np.random.default_rng,
    lambda n: _defined(f"def made(x): return x in {{'a', 'b', {n}}}")(0, 0),
]
HOLDERS = [
    lambda a, b: [a, b],
    lambda a, b: (a, b),
    lambda a, b: {"a": a, 2: b},
    lambda a, b: OrderedDict(a=a, b=b),
    lambda a, b: defaultdict(list, a=a, b=b),
    lambda a, b: deque([a, b]),
    lambda a, b: SimpleNamespace(a=a, b=b),
    lambda a, b: partial(print, a, end=b),
    lambda a, b: {_object(a, "first"), _object(b, "second")},
    lambda a, b: np.array([_object(a, b)]),
    _object,
    _slotted,
    NOTEBOOK["closure"],
    _defined("def made(): return A, globals()['B']"),
    _defined("def made(a=A, *, b=B): pass"),
    _defined("def made(): return [A for _ in 'x']\nmade.b = B"),
    _defined("class Base:\n a = A\nclass made(Base):\n @property\n def b(self): return B"),
    _defined("import functools\n@functools.cache\ndef made(): return A\nmade.b = B"),
    _defined("class C:\n def f(self): return B\nc = C(); c.a = A; made = c.f"),
]
N_LEAVES = 12


def random_graph(seed, changed=None):
    """Every leaf can be reached from the result. Leaf number `changed` gets another value."""
    rng = random.Random(seed)
    loose = [rng.choice(LEAVES)(rng.randrange(99) + (i == changed)) for i in range(N_LEAVES)]
    loose += (links := [[], [], []])
    made = list(loose)
    while len(loose) > 1:
        rng.shuffle(loose)
        second = loose.pop() if rng.random() < 0.7 else rng.choice(made)
        made.append(rng.choice(HOLDERS)(loose.pop(), second))
        loose.append(made[-1])
    for link in links:
        link += rng.sample(made, 3)
    return loose[0]


def ring(size, kind=list):
    """Numbered cells that each know six neighbours."""
    cells = [_object(index, None) for index in range(size)]
    for index, cell in enumerate(cells):
        cell.b = kind(cells[(index + step) % size] for step in (1, 7, 8, -8, -7, -1))
    return cells
