"""Which changes to a user's code and objects resume a run, and what the sweep says of the rest."""
# ruff: noqa: F811

import shutil
import subprocess
import sys
from functools import reduce
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import nomamec
from nomamec.schemes import SharedBand
from tests.config.fixtures import config_id, empty_folder, plan, sweep, write  # noqa: F401
from tests.plugins.fixtures import SEARCH, imported, run  # noqa: F401
from tests.plugins.graphs import ring
from tests.test_released import SETTINGS
from tests.test_released_run2 import COMMANDS, RELEASED
from tests.test_sweeping import defined


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("tries.count = 5", "the global tries (used by Mine) changed"),
        ("K = 5", "the global K (used by Mine) changed"),
        ("tries = lambda: 5", "the global tries (used by Mine)"),
    ],
)
def test_a_changed_global_is_computed_again_and_named(run, change, named):
    notebook = defined(SEARCH)
    assert run(notebook["Mine"]())[:2] == (1, True)
    exec(change, notebook)
    count, _, said = run(notebook["Mine"]())
    assert count == 5 and named in said and "Mine.search" not in said


def test_a_class_from_before_a_reload_runs_as_it_is_with_a_warning(run):
    write("mine.py", SEARCH)
    old = imported("mine").Mine
    write("mine.py", SEARCH.replace("range(tries())", "range(3)"))
    assert run("mine.Mine")[0] == 3
    count, _, said = run(old())
    assert count == 1 and "import it again" in said


def test_a_module_in_a_folder_without_init_is_imported_again(run):
    write("lab/__init__.py", "")
    write("lab/searches/mine.py", SEARCH)
    assert run(imported("lab.searches.mine").Mine())[0] == 1
    write("lab/searches/mine.py", SEARCH.replace("K = 1", "K = 2"))
    assert run("lab.searches.mine.Mine")[0] == 2


def test_archives_and_linked_data_run_and_resume(run):
    mine, loop = defined(SEARCH)["Mine"], []
    loop += [{"left": loop, "right": loop}]
    chain = reduce(lambda tail, index: [index, tail], range(3000), None)
    np.savez("w.npz", w=np.ones(3))
    for data in (np.load("w.npz"), ring(19), loop, chain):
        assert [run(mine(data))[1] for _ in range(2)] == [True, False]
    assert cloudpickle.loads(cloudpickle.dumps(np.load("w.npz")))["w"].sum() == 3


@pytest.mark.parametrize("edit", [("=None", "=(n for n in 'a')"), ('["K"]', '["k".upper()]')])
def test_what_cannot_be_followed_does_not_resume_until_it_is_named(run, edit):
    search = defined(SEARCH.replace(*edit))["Mine"]()
    for _ in range(2):
        _, is_computed, said = run(search)
        assert is_computed and "will not resume" in said and "nomamec_identity" in said
    with pytest.warns(UserWarning, match="left out 1 row"):
        assert len(nomamec.load("run")) == 1
    outcomes = []
    for search.nomamec_identity in ("v1", "v1", "v2"):
        search.noise = np.random.rand()
        _, is_computed, said = run(search)
        outcomes.append((is_computed, "will not resume" in said))
    assert outcomes == [(True, False), (False, False), (True, False)]


def test_comments_and_formatting_of_a_file_supersede_nothing(run):
    write("mine.py", SEARCH)
    search = imported("mine").Mine()
    run(search)
    write(
        "mine.py", '"""Words."""\n# on __doc__\n' + SEARCH.replace('"', "'").replace("\n", "\n\n")
    )
    assert not run(search)[1] and not run("mine.Mine")[1]
    assert "out of date" not in run("mine.Mine", n_ues=3)[2]
    run("mine.Mine", n_trials=1, output_dir="other")
    both = nomamec.load(["run", "other"])
    assert list(both.n_ues) == [2, 3] and "matching.version" not in both
    assert nomamec.replay("run", both.config_id[0], 0).medt == both.medt[0]
    write("mine.py", SEARCH.replace("K = 1", "K = 2"))
    count, _, said = run("mine.Mine")
    assert count == 2 and "2 stored trials are out of date (module mine changed)" in said


@pytest.mark.slow
def test_a_released_run_outlives_a_comment_once_it_has_been_resumed(capsys):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    for command in COMMANDS:
        assert sweep(f"{command} n_trials=2 {SETTINGS}") == 0
        said = capsys.readouterr().out
        assert " 0 computed now" in said and "out of date" not in said
        if "climber" in command:
            Path("steps.py").write_text(Path("steps.py").read_text() + "# a remark\n")
    assert len(nomamec.load("run")) == 24


def test_a_released_plug_in_is_one_with_its_later_points_until_its_code_changes(run):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    run("climber.Climber", n_ues=4, output_dir="other")
    assert "matching.version" not in nomamec.load(["run", "other"])
    row = nomamec.load("run").query("matching == 'climber'").iloc[0]
    assert nomamec.replay("run", row.config_id, row.trial).medt == row.medt
    assert "out of date" not in run("climber.Climber")[2]
    Path("steps.py").write_text(Path("steps.py").read_text() + "# a remark\n")
    assert "out of date" not in run("climber.Climber")[2]
    assert not run("climber.Climber", n_ues=3)[1]
    Path("steps.py").write_text(Path("steps.py").read_text() + "EDITED = 1\n")
    _, is_computed, said = run("climber.Climber", n_ues=3)
    assert is_computed and "5 stored trials are out of date (module steps changed)" in said


def test_a_released_live_object_is_computed_once_more_and_the_sweep_says_so(capsys):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    for is_first in (True, False):
        defined(Path("live.py").read_text())
        said = "".join(capsys.readouterr())
        assert ("computed once more" in said, " 2 computed now" in said) == (is_first, is_first)
    rows = pd.read_parquet("live/trials")
    assert len(rows) == 4 and rows.medt.nunique() == 2


def install(version, source, requires="numpy"):
    """As `pip install --target libs` leaves a distribution."""
    for folder in Path("libs").glob("*.dist-info"):
        shutil.rmtree(folder)
    write("libs/net/__init__.py", source)
    write(f"libs/a_net-{version}.dist-info/RECORD", "net/__init__.py,,\n")
    about = f"Name: a-net\nVersion: {version}\nRequires-Dist: {requires}\n"
    write(f"libs/a_net-{version}.dist-info/METADATA", about)
    sys.path.insert(0, str(Path("libs").absolute()))


@pytest.mark.slow
@pytest.mark.parametrize("place", ["notebook", "file"])
@pytest.mark.parametrize(("requires", "is_own"), [("numpy", False), ("nomamec>=0.1", True)])
def test_a_library_counts_by_its_version_and_ones_own_by_its_source(run, place, requires, is_own):
    source = "import net\n" + SEARCH.replace("self.data = data", "self.data = net.N and None")
    write("mine.py", source)
    install("1.0", "N = 1", requires)
    search = defined(source)["Mine"]() if place == "notebook" else "mine.Mine"
    run(search)
    install("1.0", "N = 1\nM = 2", requires)
    assert run(search)[1] == is_own
    install("1.1", "N = 1\nM = 2", requires)
    assert ("the version of a_net changed" in run(search)[2]) != is_own


def test_an_installed_plug_in_counts_by_its_source():
    ids = set()
    for count in "12":
        install("1.0", SEARCH.replace("K = 1", f"K = {count}"))
        ids.add(config_id("matching=net.Mine"))
    assert len(ids) == 2


def test_a_ready_made_scheme_counts_by_its_revision_and_a_subclass_by_its_source(monkeypatch):
    (point,) = plan("baseline=nomamec.schemes.SharedBand").points
    assert point.identity["baseline"]["source_hashes"] == {}
    monkeypatch.setattr(SharedBand, "revision", SharedBand.revision + 1)
    assert config_id("baseline=nomamec.schemes.SharedBand") != point.config_id
    write("mine.py", "from nomamec.schemes import SharedBand\nclass Mine(SharedBand): pass")
    assert "mine" in plan("baseline=mine.Mine").points[0].identity["baseline"]["source_hashes"]


AUTORELOAD = """
import os, pathlib
from IPython.core.interactiveshell import InteractiveShell
shell, file = InteractiveShell.instance(), pathlib.Path("mine.py")
shell.run_cell("%load_ext autoreload\\n%autoreload MODE\\nimport nomamec\\nfrom mine import Mine")
for index, edit in enumerate([(), ("range(tries())", "range(3)"), ("range(3)", "range(K + 6)")]):
    if edit:
        file.write_text(file.read_text().replace(*edit))
        os.utime(file, (file.stat().st_mtime + 2 * index,) * 2)
    shell.run_cell(
        "rows = nomamec.run_sweep(matching=Mine(), solver='exact', n_trials=1, parallel='none')\\n"
        "print('candidates', rows.n_candidates[0])"
    ).raise_error()
"""


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["2", "2 --full"])
def test_an_edit_that_autoreload_has_taken_in_runs(mode):
    write("mine.py", SEARCH)
    script = AUTORELOAD.replace("MODE", mode)
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    counts = [line.split()[1] for line in printed.splitlines() if line.startswith("candidates")]
    assert counts == ["1", "3", "7"]
