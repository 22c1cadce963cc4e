"""Answer tables in, audited rows out."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import nomamec
from nomamec.commands.score import main
from nomamec.exchange.export import MATLAB_SCRIPT
from tests.report.runs import raw, sweep

pytestmark = pytest.mark.filterwarnings("ignore:left out")
INDICES = ["ue", "helper", "server", "rb"]
ALLOCATION = list(nomamec.UeAllocation._fields[:7])


def answers_of(run, search="exhaustive", columns=()):
    """A stored search's own answers, as doubles."""
    trials = raw(run).query("matching == @search")[["config_id", "trial", "n_ues"]]
    rows = raw(run, "ues").merge(trials).sort_values(["n_ues", "trial", "ue"], ignore_index=True)
    return rows[["n_ues", "trial", *INDICES, *columns]].astype(float)


def in_order(n_trials=6):
    """UE i takes helper i and RB i, at two UEs."""
    rows = [(2, trial, ue, ue, ue, ue) for trial in range(n_trials) for ue in range(2)]
    return pd.DataFrame(rows, columns=["n_ues", "trial", *INDICES])


def score(table, *flags):
    table.to_csv("answers.csv", index=False)
    return main(["run", "answers.csv", "--name", "mine", *flags])


def rows_of(search, run="run"):
    rows = nomamec.load(run).query("matching == @search and status == 'ok'")
    return rows.set_index(["n_ues", "trial"]).sort_index()


def files_of(run):
    return {file: file.read_bytes() for file in run.rglob("[!.]*") if file.is_file()}


def cells(values):
    return pd.Series([np.zeros((0, 0)) if np.isnan(v) else v for v in values], dtype=object)


SAVES = {
    "a.csv": lambda t, file: t[::-1].to_csv(file, sep=";", decimal=",", encoding="utf-16"),
    "a.txt": lambda t, file: np.savetxt(file, t, header=" ".join(t)),
    "a.xlsx": lambda t, file: t.rename(columns=lambda c: c.upper().replace("_", " ")).to_excel(
        file, index=False
    ),
    "a.parquet": lambda t, file: t.convert_dtypes().set_index("trial").to_parquet(file),
    "a.npz": lambda t, file: np.savez(file, **t.fillna(-1)),
    "columns.mat": lambda t, file: savemat(
        file, {k: t[k].to_numpy() for k in t} | {"G": np.eye(3)}
    ),
    "struct.mat": lambda t, file: savemat(file, {"i": 3, "ans": {k: t[k].to_numpy() for k in t}}),
    "structs.mat": lambda t, file: savemat(
        file, {"answers": np.rec.fromarrays([cells(t[k]) for k in t], names=list(t))}
    ),
}


@pytest.mark.parametrize("file", SAVES)
def test_a_stored_matching_scores_as_it_did_however_it_is_saved(run, file):
    table = answers_of(run)
    assert table["helper"].isna().any()
    SAVES[file](table, file)
    assert main(["run", file, "--name", "mine"]) == 0
    mine = rows_of("mine")
    assert mine["medt"].to_dict() == rows_of("exhaustive")["medt"].to_dict()
    assert set(mine["solver"]) == {"exact"}
    assert mine[["wall_s", "n_candidates", "lower_bound"]].isna().all(axis=None)


def test_indices_from_one_and_stated_costs(run, capsys):
    table = answers_of(run).assign(wall_s=2.5, n_candidates=7)
    table[INDICES] = (table[INDICES] + 1).fillna(0)
    assert score(table) == 2 and "add --one-based" in capsys.readouterr().err
    assert score(table, "--one-based") == 0
    mine = rows_of("mine")
    assert mine["medt"].to_dict() == rows_of("exhaustive")["medt"].to_dict()
    assert set(zip(mine["wall_s"], mine["n_candidates"], strict=True)) == {(2.5, 7)}


def test_trials_from_one_are_taken_so_only_where_nothing_else_fits(run, capsys):
    assert score(in_order()) == 0
    first = rows_of("mine")
    assert score(in_order().add(1).assign(n_ues=2), "--one-based") == 0
    assert "counted from 1" in capsys.readouterr().err
    pd.testing.assert_frame_equal(rows_of("mine"), first)
    assert len(raw(run).query("matching == 'mine'")) == 6


def test_a_rounded_allocation_is_repaired_and_a_broken_one_fails(run, capsys):
    table = answers_of(run, columns=ALLOCATION).map(lambda value: float(f"{value:.5g}"))
    table.loc[0, "power_server_w"] = 5.0
    assert score(table) == 1
    assert "max_power_w" in capsys.readouterr().out
    (failed,) = nomamec.load(run).query("status == 'failed'").itertuples()
    assert (failed.matching, failed.trial) == ("mine", table["trial"][0])
    assert "max_power_w" in failed.message
    mine = rows_of("mine")
    assert list(mine["medt"]) == pytest.approx(list(rows_of("exhaustive")["medt"])[1:], rel=5e-4)
    assert set(mine["solver"]) == {"given"} and mine["message"].str.startswith("repaired").any()
    replayed = nomamec.replay(run, mine["config_id"].iloc[-1], mine.index[-1][1])
    assert replayed.medt == mine["medt"].iloc[-1]


def test_new_answers_supersede_the_old_and_outlast_a_resumed_sweep(run, capsys):
    assert score(answers_of(run, "random", ALLOCATION)) == 0
    assert score(answers_of(run)) == 0
    assert "superseded" in capsys.readouterr().err
    sweep(run, "n_ues=2,3 n_helpers=2 matching=random scenario.deadline_s=0.028 n_trials=7")
    assert rows_of("mine")["medt"].to_dict() == rows_of("exhaustive")["medt"].to_dict()
    assert not raw(run).duplicated(["config_id", "trial"]).any()
    assert len(nomamec.export_run(run, "out")) == 2


def test_answers_stay_apart_from_a_later_search_of_their_name(run, capsys):
    assert score(in_order(), "--name", "greedy") == 0
    assert "also a built-in search" in capsys.readouterr().err
    scored = nomamec.load(run).query("matching == 'greedy'")
    assert "matching.scored" not in scored
    sweep(run, "n_ues=2 n_helpers=2 matching=greedy scenario.deadline_s=0.028 n_trials=6")
    both = nomamec.load(run).query("matching == 'greedy'").groupby("matching.scored")
    assert both.size().to_dict() == {False: 6, True: 6}
    assert set(both.get_group(True)["config_id"]) == set(scored["config_id"])


def test_missing_trials_are_named_and_the_rest_is_scored(run):
    with pytest.warns(UserWarning) as caught:
        rows = nomamec.score_answers(run, in_order().query("trial in (0, 4)"), "mine")
    assert list(rows["trial"]) == [0, 4]
    assert "missing trials 1 to 3, 5 at n_ues=2" in str(caught[0].message)
    assert "missing all trials of n_ues=3" in str(caught[1].message)


def test_a_column_left_empty_is_legal_but_warned_of(run, capsys):
    assert score(in_order().assign(rb=None, helper=None)) == 0
    warnings = capsys.readouterr().err
    assert (
        "no RB though one is free, in trials 0 to 5" in warnings
        and "No UE has a helper" in warnings
    )


def test_keys_of_any_kind_and_the_scheme_choose_the_point(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep(
        "run",
        "scenario.radius_m=123.456789,500 weight_energy=[0.2,0.8],[0.8,0.2] n_trials=1",
        "baseline=tdma_helper,noma_helper matching=random",
    )
    table = in_order(1).assign(scenario_radius_m=123.46, weight_energy_per_ue="[0.8, 0.2]")
    instance = nomamec.draw_instance(weight_energy=[0.8, 0.2], radius_m=123.456789)
    assert score(table) == score(table.assign(baseline="tdma_helper")) == 0
    assert dict(rows_of("mine")[["baseline", "medt"]].to_numpy()) == {
        scheme: nomamec.solve(instance, "exact", table, scheme).medt
        for scheme in ("noma_helper", "tdma_helper")
    }


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (lambda t: in_order(9), "", "unknown trials 6 to 8 at n_ues=2 n_rbs=2: the run has"),
        (lambda t: pd.concat([t, t[6:8]]), "", "repeated trial 3 at n_ues=2 n_rbs=2: lines 8 and"),
        (lambda t: t.drop(index=5), "", "UEs are missing in trial 2"),
        (lambda t: t.assign(trial=t.trial + 1), "", "seems to count from 1"),
        (lambda t: t.assign(rb=t.rb + 1), "", "rb reaches 2"),
        (lambda t: t, "--one-based", "line 2: ue is 0, so it counts from 0"),
        (lambda t: t.assign(rb=t.rb / 2), "", "line 3: rb is 0.5"),
        (lambda t: t.assign(server=None), "", "line 2: server is empty"),
        (lambda t: t.assign(ue=t.ue * 5), "", "line 3: ue is 5"),
        (lambda t: t.drop(columns="n_ues"), "", "differ in n_ues"),
        (lambda t: t.drop(columns="helper"), "", "needs the column helper"),
        (lambda t: t.drop(columns="rb"), "", "also has rb"),
        (lambda t: t.assign(n_ues=4), "", "no instances with n_ues=4"),
        (lambda t: t.assign(share_helper=0.5), "", "lacks power_helper_w, tx_helper_s"),
        (lambda t: t.assign(share_helpr=0.5), "", "rename it to share_helper"),
        (lambda t: t, "--objective sum", "no point with sum"),
        (lambda t: t, "--name random", "has a search called random"),
    ],
)
def test_a_refused_table_adds_nothing(run, capsys, change, flags, words):
    before = files_of(run)
    assert score(change(in_order()), *flags.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line and files_of(run) == before


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs GNU Octave")
def test_the_round_trip_through_octave(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sweep("run", "n_ues=1,3 n_helpers=0,2 n_rbs=2 n_servers=2 matching=optimal n_trials=5")

    def command(line):
        subprocess.run([sys.executable, "-m", "nomamec", *line.split()], check=True)

    command("export run exported --format mat")
    octave = ["octave-cli", "--no-history", "--norc", "--path", MATLAB_SCRIPT.parent, "--eval"]
    resave = "a = csvread('answers.csv', 1, 0); names = {'instance_set', 'trial', 'ue', 'helper', "
    resave += "'server', 'rb'}; s = cell2struct(num2cell(a(:, 1:6), 1), names, 2); save -v7 all.mat"
    subprocess.run([*octave, f"match_by_gain; {resave}"], check=True)
    command("score run answers.csv --name by_gain --one-based")
    command("score run all.mat --name again --one-based")
    command("report run --lead gap")

    trials = nomamec.load("run")
    medts = trials.pivot(index=["n_ues", "n_helpers", "trial"], columns="matching", values="medt")
    assert len(medts.dropna()) == 20 and (medts["again"] == medts["by_gain"]).all()
    firsts = raw(Path("run"), "ues").merge(trials.query("matching == 'by_gain'")).query("ue == 0")
    for row in firsts.itertuples():
        gains = nomamec.instance_of("run", row.config_id, row.trial).gain_server[0]
        assert gains[row.server, row.rb] == gains.max()
    bounds = trials.query("matching == 'optimal'").set_index(medts.index.names)["lower_bound"]
    expected = 100 * (medts["by_gain"] / bounds - 1).groupby(["n_ues", "n_helpers"]).mean()
    gaps = pd.read_csv("run/report/gap.csv").query("matching == 'by_gain'")
    found = gaps.set_index(["n_ues", "n_helpers"])["gap_pct"]
    assert found.to_dict() == pytest.approx(expected.to_dict())
    assert "python -m nomamec score run answers.csv" in Path("run/report/index.html").read_text()
