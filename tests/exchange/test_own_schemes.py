"""Exporting and scoring under a user's scheme."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nomamec
from nomamec.commands.score import main
from tests.exchange.test_export import arrays_of
from tests.report.runs import sweep
from tests.scenarios.support import refusal

pytestmark = pytest.mark.filterwarnings("ignore:These columns", "ignore:The answers are")
SIZES = "n_ues=2 n_helpers=0 n_servers=2 n_rbs=1 n_trials=2 matching=random"
SCHEME = '''
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class WholeTasks:
    """Each task stays or goes whole. The UEs of a server take turns of one length."""

    backhaul_s: float = 0.005
    uses_helpers = uses_rbs = False

    def formulate(self, group):
        turn_s = group.variable("turn_s", 1e-4, 0.4)
        for number, ue in enumerate(group.ues, 1):
            cycles = ue.data_bits * ue.cycles_per_bit
            if ue.choice("place", ["none", "server"]) == "none":
                local_hz = ue.variable("F_local", 1e-3 * ue.cpu_hz, ue.cpu_hz)
                ue.finishes(cycles / local_hz)
                ue.spends(group.capacitance * cycles * local_hz**2)
                continue
            power_w = ue.variable("power_server_w", 1e-9, ue.max_power_w)
            rate = group.bandwidth_hz * np.log2(1 + power_w * ue.snr_server_per_w)
            ue.require("the link", ue.data_bits, at_most=rate * turn_s)
            ue.finishes(number * turn_s + self.backhaul_s + 2 * cycles / group.server_cpu_hz)
            ue.spends(power_w * turn_s)
'''


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """With a backhaul of 2 s, every task stays on its UE."""
    folder = tmp_path_factory.mktemp("own")
    (folder / "whole_tasks_to_score.py").write_text(SCHEME)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        keys = "baseline=whole_tasks_to_score.WholeTasks baseline.backhaul_s=0.005,2"
        sweep("swept", SIZES, keys, "solver=nlp solver.n_starts=1")
        yield folder


@pytest.fixture
def own(study):
    shutil.rmtree(study / "run", ignore_errors=True)
    return shutil.copytree(study / "swept", study / "run")


def medts(run, search):
    rows = nomamec.load(run).query("matching == @search")
    return rows.set_index(["baseline.backhaul_s", "trial"]).sort_index()["medt"].to_dict()


def stored_answers(run, *variables):
    points = nomamec.load(run)[["config_id", "baseline.backhaul_s"]].drop_duplicates()
    ues = nomamec.load_table(run, "ues")[["config_id", "trial", "ue", "server", *variables]]
    return ues.merge(points).drop(columns="config_id")


def local(**changes):
    """Both UEs compute at 1 GHz: 0.5 s and 5 mJ, and so an EDT of 0.2525."""
    rows = pd.DataFrame({"trial": [0, 0, 1, 1], "ue": [0, 1, 0, 1], "server": 0})
    cells = {"baseline_backhaul_s": 2, "place": "none", "F_local": 1e9, "turn_s": [0.1, None] * 2}
    return rows.assign(**cells | changes)


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_an_export_has_each_settings_variables_and_scores_as_it_is(own, kind):
    (file,) = nomamec.export_run(own, "out", kind)
    data, swept = arrays_of(file), medts(own, "random")
    assert data["baseline_backhaul_s"].item() == 0.005 and data["goal1_baseline_backhaul_s"] == 2
    assert data["best_medt"].ravel().tolist() == [swept[0.005, 0], swept[0.005, 1]]
    assert data["goal1_best_medt"].ravel().tolist() == [swept[2, 0], swept[2, 1]]
    assert (data["best_place"] == "server").all() and (data["goal1_best_place"] == "none").all()
    assert data["best_turn_s"].shape == data["goal1_best_F_local"].shape == (2, 2)
    assert (data["best_rb"] == -1).all() and np.isnan(data["lower_bound"]).all()
    rows = nomamec.score_answers(own, file, "labels")
    assert list(rows["medt"]) == [swept[0.005, 0], swept[0.005, 1]]


@pytest.mark.parametrize(
    ("variables", "solver"),
    [((), "nlp"), (("place", "turn_s", "F_local", "power_server_w"), "given")],
)
def test_stored_answers_score_as_they_did_under_each_setting(own, variables, solver):
    stored_answers(own, *variables).to_csv("answers.csv", index=False)
    assert main(["run", "answers.csv", "--name", "mine"]) == 0
    assert medts(own, "mine") == medts(own, "random")
    rows = nomamec.load(own).query("matching == 'mine'")
    assert set(rows["solver"]) == {solver} and rows["config_id"].nunique() == 2
    for row in rows.itertuples():
        assert nomamec.replay(own, row.config_id, row.trial).medt == row.medt


def test_the_audit_grades_by_the_formulas_and_repairs_nothing(own):
    assert list(nomamec.score_answers(own, local(), "mine")["medt"]) == pytest.approx([0.2525] * 2)
    late_hz = 5e8 / 0.9 * (1 - 1e-5)
    for changes, words in [
        ({"F_local": late_hz}, "is over deadline_s"),
        ({"F_local": None}, "has no F_local"),
        ({"place": "cloud"}, "'cloud', not one of"),
        ({"turn_s": [0.1, 0.2] * 2}, "differ on turn_s"),
        ({"rb": [0, None] * 2}, "has an RB"),
        ({"server": 7}, "server 7 does not exist"),
    ]:
        rows = nomamec.score_answers(own, local(**changes), words)
        assert set(rows["status"]) == {"failed"} and words in rows["message"][0]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (local().drop(columns="baseline_backhaul_s"), "differ in baseline.backhaul_s"),
        (local(baseline_backhaul_s=3), "no point with baseline.backhaul_s=3"),
        (local().drop(columns="F_local"), "the allocation lacks F_local"),
        (local(F_local="fast"), "line 1: f_local is 'fast'"),
    ],
)
def test_a_refused_table_names_what_it_lacks(own, table, words):
    assert words in refusal(nomamec.score_answers, own, table, "mine")


def test_an_edited_scheme_is_not_scored_under(own):
    file = Path("whole_tasks_to_score.py")
    try:
        file.write_text(SCHEME.replace("2 * cycles", "3 * cycles"))
        assert "changed since the run" in refusal(nomamec.score_answers, own, local(), "mine")
    finally:
        file.write_text(SCHEME)


@dataclass
class Stays:
    speed: object
    uses_helpers = False

    def formulate(self, group):
        for ue in group.ues:
            part = ue.variable("part", 0.5, 1)
            ue.finishes(ue.choice("rounds", [1, 2]) / (part * self.speed[0]))


def test_a_scheme_that_was_an_object_beside_a_built_in(tmp_path):
    run, scheme = tmp_path / "run", Stays(np.array([10.0]))
    fixed = {"matching": "random", "n_trials": 1, "parallel": "none", "output_dir": run}
    nomamec.run_sweep(baseline="noma_helper", solver="exact", **fixed)
    nomamec.run_sweep(baseline=scheme, **fixed)
    data = arrays_of(nomamec.export_run(run, tmp_path / "out")[0])
    assert data["baseline"] == "noma_helper" and (data["stays_max_best_rounds"] == 1).all()

    table = pd.DataFrame({"trial": 0, "ue": [0, 1], "server": 0, "rb": [0, 1]})
    table = table.assign(part=0.5, rounds=1.9999999)
    rows = nomamec.score_answers(run, table, "mine", baseline=scheme)
    assert list(rows["medt"]) == pytest.approx([0.5 * 2 / (0.5 * 10)])
    assert "as baseline" in refusal(nomamec.score_answers, run, table, "mine", baseline="stays")
    other = Stays(np.array([20.0]))
    assert "no point with" in refusal(nomamec.score_answers, run, table, "mine", baseline=other)


@dataclass
class Lettered:
    """Each variable has a range of its own, so that no column can pass for another."""

    names: tuple
    uses_helpers = False

    def formulate(self, group):
        for ue in group.ues:
            values = [ue.variable(name, low, low + 0.5) for low, name in enumerate(self.names, 1)]
            ue.finishes(sum(values) / 100)


def lettered_run(folder, *names):
    scheme = Lettered(names)
    fixed = {"matching": "random", "n_trials": 2, "parallel": "none", "output_dir": folder / "run"}
    nomamec.run_sweep(baseline=scheme, **fixed)
    return folder / "run", scheme


def test_names_that_differ_only_in_case_or_in_greek_letters_stay_apart(tmp_path):
    run, scheme = lettered_run(tmp_path, "F", "f", "λ", "Γ", "γ")
    ues = nomamec.load_table(run, "ues")
    ues.to_csv(tmp_path / "ues.csv", index=False)
    files = [nomamec.export_run(run, tmp_path / "out", kind)[0] for kind in ("mat", "npz")]
    assert {"best_lambda", "best_Gamma", "best_gamma"} <= set(arrays_of(files[0]))
    for table in (*files, ues, tmp_path / "ues.csv"):
        rows = nomamec.score_answers(run, table, "mine", baseline=scheme)
        assert set(rows["solver"]) == {"given"}
        assert list(rows["medt"]) == pytest.approx([0.5 * 15 / 100] * 2, rel=1e-4)
    words = refusal(nomamec.score_answers, run, ues.drop(columns="f"), "mine", baseline=scheme)
    assert "could hold F or f" in words
    raw = ues[["trial", "ue", "server", "rb", "variables"]]
    with pytest.warns(UserWarning, match="not read: variables"):
        nomamec.score_answers(run, raw, "raw", baseline=scheme)


def test_labels_whose_names_matlab_cannot_tell_apart_are_refused(tmp_path):
    run, scheme = lettered_run(tmp_path, "p'", "p*")
    (file,) = nomamec.export_run(run, tmp_path / "out")
    assert "could hold p' or p*" in refusal(nomamec.score_answers, run, file, "x", baseline=scheme)


def test_scoring_an_exports_own_labels_is_said(own):
    with pytest.warns(UserWarning) as caught:
        nomamec.score_answers(own, nomamec.export_run(own, "out")[0], "mine")
    labels, other_setting = (str(warning.message) for warning in caught)
    assert "read from best_server" in labels
    assert other_setting.endswith("baseline.backhaul_s=2, give a column baseline_backhaul_s.")


def test_a_key_in_two_spellings_is_not_passed_over(own):
    local(SEED=0, seed=1).to_csv("answers.csv", index=False)
    assert "two columns are titled seed" in refusal(nomamec.score_answers, own, "answers.csv", "x")
