import json
import subprocess
import sys
from pathlib import Path

import pytest

import nomamec
from tests.config.fixtures import (
    config_id,
    empty_folder,  # noqa: F401
    plan,
    refusal,
    sweep,
    values,
    write,
)

PARTS = """
    from collections.abc import Sequence
    from dataclasses import dataclass, field, replace
    from enum import Enum
    from pathlib import Path
    import nomamec
    from nomamec import Unit, random_matching
    from nomamec.solvers.exact import Exact

    @dataclass(frozen=True)
    class BestOf:
        count: int = 1
        def search(self, evaluator, rng):
            draws = [random_matching(evaluator.problem, rng) for _ in range(self.count)]
            return min(draws, key=evaluator.score)

    class Untyped(BestOf):
        name = "own name"
        def __init__(self, rounds=1, rate=1, label="", table: Path | None = None):
            vars(self).update(rounds=rounds, rate=rate, label=label)

    Mode = Enum("Mode", {"QUICK": "quick", "DEEP": "deep"})

    @dataclass(frozen=True)
    class Rich(BestOf):
        mode: Mode = Mode.QUICK
        sizes: Sequence[int] = (1,)
        options: dict = field(default_factory=lambda: {"depth": 1, "width": 2})

    class OneHelper:
        def search(self, evaluator, rng):
            return Unit(0, 0, 0, 0), Unit(1, 0, 1, 1)

    @dataclass(frozen=True)
    class Cheat:
        field: str
        def allocate(self, problem, group):
            solution = Exact().allocate(problem, group)
            more = [ue._replace(**{self.field: 1e11}) for ue in solution.allocation]
            return replace(solution, allocation=tuple(more))

    class Random(BestOf):
        pass

    class Picky(BestOf):
        def check(self, problem, solver):
            raise nomamec.InputError("too picky")

    class Broken(BestOf):
        def __init__(self):
            self.rate = 1 / 0

    class NoInstance:
        def draw(self, request, seed, trial):
            return {}
"""


@pytest.fixture(autouse=True)
def parts(empty_folder):  # noqa: F811
    write("parts.py", PARTS)


def test_a_plug_in_runs_on_the_actors_with_its_parameter_swept_and_stored():
    write("my conf/matching/best.yaml", "_target_: far.away.Away")
    write("my conf/far/away.py", "import parts\nclass Away(parts.BestOf): pass")
    arguments = ["--config-dir", "my conf", "-m", "matching=random,best", "matching.count=1,2e1"]
    arguments += ["solver=exact", "n_ues=3", "n_trials=4", "ray.n_actors=1", "output_dir=run"]
    subprocess.run([sys.executable, "-m", "nomamec.sweep", *arguments], check=True)
    frame = nomamec.load("run")
    assert list(frame.matching) == ["random"] * 4 + ["best"] * 8
    assert list(frame["matching.count"].dropna()) == [1] * 4 + [20] * 4
    stored = {"name": "best", "_target_": "far.away.Away", "count": 20}
    assert json.loads(frame.config.iloc[-1])["matching"] == stored
    built_in, one, twenty = frame.medt.to_numpy().reshape(3, 4)
    assert (built_in == one).all() and (twenty <= one).all() and (twenty < one).any()


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("solver=exact matching=parts.OneHelper", "helper 0 serves 2 UEs, over the limit of one"),
        ("solver._target_=parts.Cheat solver.field=server_cpu_hz", "is over its cpu_hz"),
        ("solver=parts.Cheat solver.field=power_server_w", "is over max_power_w"),
    ],
)
def test_a_cheat_gives_failed_rows_that_name_the_limit(line, limit):
    assert sweep(f"{line} n_trials=2 parallel=none output_dir=run") == 1
    frame = nomamec.load("run")
    assert list(frame.status) == ["failed"] * 2 and frame.medt.isna().all()
    assert all(limit in message for message in frame.message)


def test_names_in_the_rows():
    line = "-m matching._target_=parts.BestOf,parts.Untyped"
    assert values(line, "matching.name") == [("best_of",), ("own name",)]
    line = "-m matching=random,parts.Random 'matching.name=é ${seed}'"
    assert values(line, "matching.name") == [("random",), ("é ${seed}",)]


def test_parameters_that_are_enums_lists_and_dicts():
    line = (
        "-m matching=parts.Rich matching.mode=deep matching.sizes=[1e1] matching.options.depth=1,3"
    )
    searches = [point.search for point in plan(line).points]
    assert {(search.mode.name, repr(search.sizes)) for search in searches} == {("DEEP", "[10]")}
    assert [search.options for search in searches] == [{"depth": n, "width": 2} for n in (1, 3)]


def test_parameters_without_annotations():
    line = "matching=parts.Untyped +matching.rounds=1e3 matching.rate=0.5 'matching.label=é (${x})'"
    search = plan(line).points[0].search
    assert (repr(search.rounds), search.rate, search.label) == ("1000", 0.5, "é (${x})")


@pytest.mark.parametrize(
    "edited", ["mine/search.py", "mine/__init__.py", "mine/near.py", "lazy.py", "deeper.py"]
)
def test_editing_the_source_or_a_local_import_changes_config_id(edited):
    sources = {
        "mine/__init__.py": "",
        "mine/search.py": "from . import near\nimport numpy\n"
        "class Mine:\n  def search(self, evaluator, rng):\n    import lazy",
        "mine/near.py": "",
        "lazy.py": "from deeper import *",
        "deeper.py": "import lazy",
        "unused.py": "",
    }
    for name, source in sources.items():
        write(name, source)
    made = plan("matching=mine.search.Mine")
    assert {path.name for path in made.plugin_paths} == {"mine", "lazy.py", "deeper.py"}
    write("unused.py", "EDITED = 1")
    assert config_id("matching=mine.search.Mine") == made.points[0].config_id
    write(edited, sources[edited] + "\nEDITED = 1")
    assert config_id("matching=mine.search.Mine") != made.points[0].config_id


def test_the_code_that_runs_is_the_code_that_was_hashed():
    assert plan("matching=parts.BestOf").points[0].search.count == 1
    write("parts.py", PARTS.replace("count: int = 1", "count: int = 2"))
    assert plan("matching=parts.BestOf").points[0].search.count == 2


def test_editing_a_file_that_a_parameter_names_changes_config_id():
    ids = set()
    for text in "12":
        Path("table.txt").write_text(text)
        ids.add(config_id("matching=parts.Untyped matching.table=table.txt"))
    assert len(ids) == 2


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("matching=nowhere.Mine", "there is no module nowhere"),
        ("matching=parts.py", "has no class py"),
        ("matching=parts.Bestof", "did you mean BestOf?"),
        ("matching._target_=dir/parts.py", "write the class as module.Class"),
        ("matching=typo.Mine", "SyntaxError"),
        ("matching=needy.Mine", "No module named 'not_installed' ("),
        ("solver=parts.BestOf", "has no method `allocate`"),
        ("solver=parts.Cheat", "needs solver.field"),
        ("matching=parts.BestOf matching.cont=2", "did you mean matching.count?"),
        ("matching=parts.BestOf matching.count=many", "matching.count is 'many'; give a whole"),
        ("matching=parts.Broken", "ZeroDivisionError: division by zero ("),
        ("matching=parts.Random", "set matching.name"),
        ("-m matching=random,parts.Picky", "too picky (at matching='parts.Picky')"),
        ("-m matching=random,fs_urhsm matching._target_=parts.BestOf", "list the class among"),
        ("scenario=parts.NoInstance", "draw returned dict"),
    ],
)
def test_a_bad_plug_in_is_refused_in_one_line(line, reason, capsys):
    write("typo.py", "class Mine(:")
    write("needy.py", "import not_installed")
    assert reason in refusal(line, capsys)


def test_a_users_search_keeps_a_name_that_became_a_built_ins(capsys):
    write("mine.py", "import parts\nclass Annealing(parts.BestOf): pass")
    write("conf/matching/greedy.yaml", "_target_: parts.BestOf\ncount: 3")
    write("conf/experiment/e.yaml", "# @package _global_\ndefaults: [override /matching: greedy]")
    keys = "matching.name", "matching._target_"
    assert values("-cd conf +experiment=e", *keys) == [("greedy", "parts.BestOf")]
    assert values("-cd conf -m matching=greedy,mine.Annealing,genetic", *keys) == [
        ("greedy", "parts.BestOf"),
        ("annealing", "mine.Annealing"),
        ("genetic", None),
    ]
    assert "set matching.name" in refusal("-m matching=annealing,mine.Annealing", capsys)
    for search in ("annealing", "mine.Annealing"):
        assert sweep(f"matching={search} solver=exact n_trials=1 parallel=none output_dir=run") == 0
    assert "matching._target_" in nomamec.swept_keys("run")
