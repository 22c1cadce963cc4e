"""The same four answers, as MATLAB, R, Julia, NumPy and MILP solvers save them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import nomamec
from nomamec.exchange.answer_files import read_answers
from tests.report.runs import sweep
from tests.scenarios.support import refusal

pytestmark = pytest.mark.filterwarnings("ignore:These columns", "ignore:The answers are")
TABLES = Path(__file__).with_name("answer_tables")
WIDE = {k: v for k, v in loadmat(TABLES / "wide.mat").items() if not k.startswith("__")}
LONG = {"trial": np.repeat(range(4), 3), "ue": np.tile(range(3), 4)} | {
    name: WIDE[name].ravel() for name in ("helper", "server", "rb")
}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    keys = "matching=random n_ues=3 n_helpers=2 n_servers=2 n_rbs=3 n_trials=4"
    return sweep(tmp_path_factory.mktemp("answers"), keys)


@pytest.fixture
def three_ues(swept, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(swept, tmp_path / "run")


def columns_of(path, **keys):
    table = read_answers(path, **keys)
    return {name: table.floats(name).tolist() for name in LONG}


@pytest.mark.parametrize(
    "name",
    [
        "wide.mat",
        "milp.csv",
        "beside_string.mat",
        "extra_obj.npz",
        "r_table.txt",
        "julia_missing.tsv",
    ],
)
def test_each_program_gives_the_optimum(three_ues, name):
    one_based = name in ("r_table.txt", "julia_missing.tsv")
    rows = nomamec.score_answers(three_ues, TABLES / name, "mine", one_based=one_based)
    assert list(rows["status"]) == ["ok"] * 4
    assert rows["medt"].mean() == pytest.approx(0.0231908, rel=1e-5)


def test_a_matlab_string_that_is_not_read_is_named(three_ues):
    with pytest.warns(UserWarning, match="not read: label"):
        nomamec.score_answers(three_ues, TABLES / "beside_string.mat", "mine")


@pytest.mark.parametrize(
    ("name", "advice"), [("writematrix.csv", "no header"), ("onehot.csv", "(one-hot)")]
)
def test_a_layout_that_is_not_read_gets_advice_that_fits(name, advice):
    assert advice in refusal(read_answers, TABLES / name)


@pytest.mark.parametrize(
    "variables",
    [
        LONG | {"Server": 1, "RB": 3, "G": np.eye(2), "g": np.eye(3)},
        {"server": 1} | {name.title(): values for name, values in LONG.items()},
        WIDE | {"ue": 2, "Trial": 3, "gains": np.ones((4, 3, 2))},
        WIDE | {"trial": LONG["trial"].reshape(4, 3), "ue": LONG["ue"].reshape(4, 3)},
        WIDE | {"best_server": 1 - WIDE["server"]},
        {"answers": WIDE, "server": 0},
    ],
    ids=range(6),
)
def test_other_variables_leave_the_answers_alone(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    assert columns_of(tmp_path / "a.mat") == {name: list(LONG[name]) for name in LONG}


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        (LONG | {"Server": LONG["rb"]}, "server and Server could each be"),
        (WIDE | {"server": WIDE["server"].T}, "give matrices of trials × UEs"),
        (WIDE | {"rb": WIDE["rb"].T}, "rb has shape (3, 4)"),
        (WIDE | {"trial": 3}, "trial has 1 values"),
        (LONG | {"rb": LONG["rb"].astype(object)}, "rb holds objects"),
        ({k: v for k, v in LONG.items() if k != "ue"}, "it has no ue"),
    ],
    ids=range(6),
)
def test_variables_that_could_be_misread_are_refused(tmp_path, variables, cause):
    np.savez(tmp_path / "a.npz", **variables)
    assert cause in refusal(columns_of, tmp_path / "a.npz")


@pytest.mark.parametrize("shape", [(1, 3), (4, 1), (1, 1), (3, 3)])
def test_matrices_with_one_trial_or_one_ue(tmp_path, shape):
    values = np.arange(np.prod(shape)).reshape(shape)
    trials = np.arange(shape[0])
    savemat(
        tmp_path / "a.mat", dict.fromkeys(("helper", "server", "rb"), values) | {"trial": trials}
    )
    found = columns_of(tmp_path / "a.mat", first_ue=1)
    assert found["rb"] == list(values.ravel())
    assert found["trial"] == list(trials.repeat(shape[1]))
    assert found["ue"] == list(range(1, shape[1] + 1)) * shape[0]


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_an_exported_file_scores_as_its_labels(run, kind):
    file = nomamec.export_run(run, "out", kind)[1]
    with pytest.warns(UserWarning, match="missing"):
        rows = nomamec.score_answers(run, file, "labels")
    best = nomamec.load(run).query("n_ues == 3 and matching == 'exhaustive' and status == 'ok'")
    assert set(rows["solver"]) == {"given"}
    assert list(rows["medt"]) == pytest.approx(list(best.sort_values("trial")["medt"]), rel=1e-12)


def test_only_what_is_nearly_whole_is_rounded(three_ues):
    frame = pd.DataFrame(LONG).astype(float)
    exact = nomamec.score_answers(three_ues, frame, "exact_indices")
    for noise in (1e-5, -1e-5):
        rows = nomamec.score_answers(three_ues, frame + noise, "milp")
        assert list(rows["medt"]) == list(exact["medt"])
    assert "trial is 0.01" in refusal(nomamec.score_answers, three_ues, frame + 0.01, "relaxed")
    instance = nomamec.instance_of(three_ues, exact["config_id"][0], 0)
    assert nomamec.solve(instance, "exact", frame[:3] - 1e-9).medt == exact["medt"][0]
