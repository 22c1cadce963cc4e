"""The hash of live objects and code. A namespace named `__main__` stands for a notebook."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from nomamec.plugins.fingerprint import Fingerprint
from tests.config.fixtures import empty_folder  # noqa: F401
from tests.plugins.graphs import N_LEAVES, random_graph, ring

N_GRAPHS = 25


def made(source):
    namespace = {"__name__": "__main__"}
    exec(source.replace("; ", "\n"), namespace)
    return namespace["made"]


def digest(value):
    found = Fingerprint(value)
    assert not found.unknown
    return found.digest


def all_digests():
    graphs = [*map(random_graph, range(N_GRAPHS)), ring(19, set), ring(19, set)[0]]
    return [digest(graph) for graph in graphs]


@pytest.mark.parametrize("seed", range(N_GRAPHS))
def test_changing_any_reachable_value_changes_the_hash(seed):
    digests = {digest(random_graph(seed, changed)) for changed in (None, *range(N_LEAVES))}
    assert len(digests) == N_LEAVES + 1


def test_a_restart_does_not_change_the_hash():
    script = f"import {__name__} as tests; print(*tests.all_digests())"
    variables = os.environ | {"PYTHONHASHSEED": "11", "PYTHONPATH": str(Path(__file__).parents[2])}
    printed = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True)
    assert printed.split() == all_digests()


@pytest.mark.parametrize("kind", [list, set])
def test_the_far_end_of_a_long_ring_counts(kind):
    cells = ring(1500, kind)
    before = digest(cells[0])
    cells[750].a = -1
    assert digest(cells[0]) != before


def test_sharing_counts_only_for_what_can_change():
    row, text = [0], "".join("ab")
    assert digest([row, row]) != digest([[0], [0]])
    assert digest([text, text, (1, text)]) == digest(["ab", "".join("ab"), (1, "ab")])


@pytest.mark.parametrize(
    "source",
    [
        "K = @; made = lambda: globals().get('K', 0)",
        "import os; os.environ['NOMAMEC_K'] = '@'; made = lambda: os.getenv('NOMAMEC_K')",
        "K = @; made = lambda frame: frame.query('x > ' '\\x40K')",
        "import numpy as np; np.savez('w.npz', w=[@]); made = np.load('w.npz')",
        "import pathlib; pathlib.Path('w').write_text('@'); made = open('w')",
        "import io; made = io.BytesIO(b'abc'); made.seek(@)",
        "import numpy as np; made = np.ma.array([1, 2], mask=[0, @ - 1])",
        "import numpy as np; made = np.vectorize(lambda x: x + @); made(1)",
        "import pandas as pd; made = pd.DataFrame({'a': ['x', '@'], 'b': 0.5})",
        "from scipy import sparse; made = sparse.eye(3).tocsr() * @",
        "from scipy import stats; made = stats.norm(@)",
        "import numba; K = @; made = numba.njit(lambda: K)",
        "import enum; made = enum.Enum('E', {'A': [@]}).A",
        "import typing; class made(typing.NamedTuple): a: int = @",
        "import types; made = types.ModuleType('settings'); made.K = @",
        "import weakref; def f(): return @; made = [weakref.ref(f)]",
        "made = {'a': @}.values()",
        "import contextlib; made = contextlib.contextmanager(lambda: (yield @))",
        "class One:;  __reduce__ = lambda self: 'made'; made = One(); made.k = @",
        "class Scaled:;  __get__ = __wrapped__ = len; made = Scaled(); made.k = @",
        "def made():;  try: 1 / 0;  except ValueError: return @",
    ],
)
def test_a_value_counts_wherever_it_is_kept(source, monkeypatch):
    monkeypatch.setenv("NOMAMEC_K", "")
    one, again, two = (digest(made(source.replace("@", value))) for value in "112")
    assert one == again != two


@pytest.mark.parametrize(
    ("source", "unknown"),
    [
        ("made = (n for n in range(3))", "an object of type generator"),
        ("def made(name): return globals()[name]", "globals() in made"),
        ("def made(): return eval('K')", "eval() in made"),
        ("import sys; def made(): return sys.modules[__name__].K", "sys.modules in made"),
        ("def made():;  from __main__ import K", "the module __main__"),
        ("import numpy as np; made = np.frompyfunc(lambda x: x, 1, 1)", "an object of type ufunc"),
    ],
)
def test_what_cannot_be_followed_is_named_until_it_has_an_identity(source, unknown):
    assert Fingerprint(made(source)).unknown == {unknown}
    named = f"{source}; held = made; made = lambda: held; made.nomamec_identity = "
    assert digest(made(named + "1")) == digest(made(named + "1")) != digest(made(named + "2"))


def test_a_wrapper_does_not_inherit_the_identity_of_what_it_wraps():
    source = "import functools; f = lambda: 0; f.nomamec_identity = 1; "
    source += "made = functools.wraps(f)(lambda: f() + K); K = "
    assert digest(made(source + "1")) != digest(made(source + "2"))


TIGHT = """
import math
def made(xs):
    for x in xs:
        try: y = math.sqrt(x); z = y
        except ValueError: pass
        if x: y = 1 if z else 2
        else: continue
    return y, 'done'
"""
LOOSE = '''
def made(
    xs,
):
    """Now with a docstring."""
    for x in xs:  # and a comment

        try:
            y = math.sqrt(x)
            z = y
        except ValueError:
            pass
        if x:
            y = (
                1
                if z
                else 2
            )
        else:
            continue
    return (y, "done")
'''


def test_comments_and_formatting_do_not_count():
    first = {"__name__": "__main__"}
    exec(TIGHT, first)
    second = dict(first)
    exec(LOOSE, second)
    assert digest(first["made"]) == digest(second["made"])
