"""The files of whole reports, on ordinary and on awkward runs."""

import html
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.io import loadmat

import nomamec
from nomamec import report
from nomamec.commands.report import main
from nomamec.report.latex_text import latex_escaped
from nomamec.results.load import load_table
from tests.report.runs import raw, sweep

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
REFERENCE = Path(__file__).parents[1] / "reference"
ODD_NAME = r"=1+1 <b>$\oops$ & 50%_#{a}~^ 基站"
PLUGIN = f"""
from dataclasses import dataclass
from nomamec import random_matching

@dataclass(frozen=True)
class Draws:
    n_draws: int = 1
    name = "draws"

    def search(self, evaluator, rng):
        if self.n_draws == 0:
            raise ValueError({ODD_NAME!r})
        options = [random_matching(evaluator.problem, rng) for _ in range(self.n_draws)]
        return min(options, key=evaluator.score)
"""


def figures_in(folder):
    return {path.stem for path in folder.glob("*.pdf")}


def page_of(folder):
    return (folder / "index.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def folder(mixed_run):
    assert main([str(mixed_run)]) == 0
    return mixed_run / "report"


def test_figures_are_one_column_wide_with_embedded_truetype_fonts(folder):
    assert figures_in(folder) == {"means", "differences", "gap", "distribution", "map"}
    for name in figures_in(folder):
        pdf = (folder / f"{name}.pdf").read_bytes()
        assert b"/FontFile2" in pdf and b"/Type3" not in pdf
        assert re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1] == b"252"
        pixels = np.asarray(Image.open(folder / f"{name}.png").convert("L"))
        assert pixels.shape[1] == 1050
        assert (pixels[[0, -1]] == 255).all() and (pixels[:, [0, -1]] == 255).all(), "cut off"


def test_csv_mat_and_latex_hold_the_same_numbers(mixed_run, folder):
    means = pd.read_csv(folder / "means.csv")
    own = raw(mixed_run).groupby("config_id")["medt"].mean()
    assert list(means["medt_own"]) == pytest.approx(list(own[means["config_id"]]))
    mat = loadmat(folder / "results.mat", simplify_cells=True)
    assert list(mat["means"]["medt"]) == pytest.approx(list(means["medt"]))
    assert list(mat["summary"]["matching"]) == list(means["matching"])
    last = mat["trials"]["medt"][mat["trials"]["summary_row"] == 12]
    assert np.nanmean(last) == pytest.approx(means["medt_own"].iloc[-1])
    cells = re.findall(r"([\d.]+) \$\\pm\$ [\d.]+", (folder / "table.tex").read_text())
    # Six such columns are too wide for a page, so each scheme has a block of rows.
    means["is_rival"] = means["matching"] != "exhaustive"
    expected = means.sort_values(["baseline", "data_bits", "is_rival"], kind="stable")["medt"]
    assert list(map(float, cells)) == pytest.approx(list(expected), abs=5e-5)


def test_the_page_is_self_contained_and_says_what_was_run(folder):
    page = page_of(folder)
    assert re.findall(r'src="(.{15})', page) == ["data:image/png;"] * 5
    assert all((folder / link).is_file() for link in re.findall(r'href="([^"]*)', page))
    assert "python -m nomamec.sweep -m solver=exact baseline=noma_helper,tdma_helper" in page
    assert "deadline_s: 0.03" in page
    assert "compared on the trials that all of them solved" in page


def test_the_map_shows_the_trials_own_positions_and_matching(mixed_run, folder):
    nodes = pd.read_csv(folder / "map.csv")
    ues = nodes.query("node == 'ue'")
    config_id, trial = ues["config_id"].iloc[0], int(ues["trial"].iloc[0])
    positions = nomamec.draw_instance(n_helpers=3, trial=trial).positions
    assert nodes[["x_m", "y_m"]].to_numpy() == pytest.approx(np.vstack(positions))
    stored = raw(mixed_run, "ues").query(f"config_id == '{config_id}' and trial == {trial}")
    assert list(ues["helper"]) == list(stored["helper"])


def test_a_subset_keeps_the_bounds_and_replaces_only_the_old_report(mixed_run, folder, tmp_path):
    output = shutil.copytree(folder, tmp_path / "copy")
    (output / "means_2.pdf").write_text("mine")
    where = ["matching=random", "baseline=tdma_helper", "data_bits=2e5"]
    assert main([str(mixed_run), f"--output={output}", *(f"--where={w}" for w in where)]) == 0
    assert figures_in(output) == {"means", "means_2", "gap", "distribution", "map"}
    whole = pd.read_csv(folder / "gap.csv").set_index("config_id")
    (row,) = pd.read_csv(output / "gap.csv").iloc
    assert row["gap_pct"] == pytest.approx(whole.loc[row["config_id"], "gap_pct"])
    assert "TDMA with helpers, Random matching, 200 kbit" in page_of(output)


def test_a_plugin_that_fails_at_one_setting_does_not_empty_the_rest(tmp_path, monkeypatch):
    (tmp_path / "report_draws.py").write_text(PLUGIN, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    run = sweep(
        tmp_path / "run", "matching=fs_urhsm,report_draws.Draws matching.n_draws=0,1,4 n_trials=4"
    )
    page, _ = report.write_report(run, title=ODD_NAME)
    means = pd.read_csv(run / "report" / "means.csv")
    assert list(means["n_used"]) == [4, 0, 4, 4]
    assert list(means["n_failed"]) == [0, 4, 0, 0]
    assert len(pd.read_csv(run / "report" / "differences.csv").dropna(subset="difference")) == 2
    assert "<b>" not in page_of(page.parent)
    assert html.unescape(page_of(page.parent)).count(ODD_NAME) == 3
    level = report.plot_means(nomamec.load(run)).lines[0]
    assert list(level.get_xdata()) == [0, 1, 4]
    assert list(level.get_ydata()) == pytest.approx([means["medt"][0]] * 3)


def test_single_trials_of_files_with_odd_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"{ODD_NAME}.json", "@plain.json"]
    for name, source in zip(names, ["paper_2x2x2x2", "too_few_rbs"], strict=True):
        shutil.copy(REFERENCE / f"{source}.json", name)
    Path("files.yaml").write_text(json.dumps({"grid": {"scenario.path": names}}))
    run = sweep(tmp_path / "é run", "sweep=files.yaml scenario=file")
    assert main([str(run)]) == 0
    folder = run / "report"
    assert list(pd.read_csv(folder / "means.csv")["scenario_path"]) == [f"'{n}" for n in names]
    mat = loadmat(folder / "results.mat", simplify_cells=True)
    assert list(mat["means"]["scenario_path"]) == names
    assert latex_escaped(names[0]) in (folder / "table.tex").read_text(encoding="utf-8")
    assert html.escape(names[0]) in page_of(folder)
    assert pd.read_csv(folder / "map.csv")["x_m"].isna().all()
    assert all(re.fullmatch(r"[a-z]+\.[a-z]+", path.name) for path in folder.iterdir())


def test_warnings_stand_apart_from_notes_and_a_label_reaches_the_table(tmp_path, capsys):
    run = sweep(tmp_path, "scenario.bandwidth_hz=1 n_ues=1,2 matching=random n_trials=1")
    capsys.readouterr()
    assert main([str(run), "--label", "n_ues=Users <all>"]) == 0
    assert "warning: scenario.bandwidth_hz" in capsys.readouterr().out
    lists = dict(re.findall(r'<ul class="(\w+)">(.*?)</ul>', page_of(run / "report"), re.DOTALL))
    assert lists["warnings"].count("<li>") == lists["warnings"].count("bandwidth_hz") == 1
    assert "moves with" in lists["notes"]
    assert r"\textless{}all" in (run / "report" / "table.tex").read_text()


def test_latex_escapes():
    assert latex_escaped(r"[a]\b{c}$&#%_~^--<") == (
        r"{[}a]\textbackslash{}b\{c\}\$\&\#\%\_\textasciitilde{}\textasciicircum{}-{}-\textless{}"
    )


def test_a_run_with_nothing_solved(tmp_path):
    run = sweep(tmp_path, "scenario.deadline_s=1e-4 n_helpers=2,3 n_trials=2")
    assert main([str(run), "--lead", "tradeoff"]) == 0
    assert list(pd.read_csv(run / "report" / "means.csv")["unsolved_pct"]) == [100, 100]
    assert "4 (100%)" in page_of(run / "report")


def test_a_run_that_is_still_going(tmp_path):
    run = sweep(tmp_path / "run", "matching=fs_urhsm,random n_helpers=2 n_trials=3")
    sweep(run, "matching=fs_urhsm n_helpers=2 n_trials=5")
    later = shutil.copytree(run, tmp_path / "later")
    sweep(later, "matching=fs_urhsm,random n_helpers=4 n_trials=1")
    shutil.copy(later / "manifest.json", run)  # That command has begun, and stored nothing yet.
    _, notes = report.write_report(run)
    means = pd.read_csv(run / "report" / "means.csv")
    assert means[["n_trials", "n_used"]].to_numpy().tolist() == [[5, 3], [3, 3], [0, 0], [0, 0]]
    assert "from 0 to 5 trials" in notes[0]


def test_the_other_plots_return_labelled_axes(mixed_run, tmp_path):
    trials = nomamec.load(mixed_run).query("matching != 'random' and baseline == 'noma_helper'")
    ues = load_table(mixed_run, "ues")
    run = sweep(tmp_path, "solver=ipca matching=random n_trials=2")
    axes = [
        report.plot_convergence(nomamec.load(run), load_table(run, "steps")),
        report.plot_differences(trials, reference={"data_bits": 2e5}),
        report.plot_distribution(trials, metric="max_delay_s"),
        report.plot_fairness(trials, ues),
        report.plot_gap(trials),
        report.plot_tradeoff(trials, ues),
        report.plot_unsolved(trials),
    ]
    for ax in axes:
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel().endswith(")")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--x n_ues", "n_ues is not swept in this run; choose among baseline, matching, data_bits"),
        ("--x matching --by matching", "both as x and as by"),
        ("--metric speed", "choose one of medt"),
        ("--label best=Ours", "nothing is called best"),
        ("--label random", "is not OLD=NEW"),
        ("--lead pie", "choose one of means"),
        ("--reference matching=best", "it takes fs_urhsm, exhaustive, random"),
        ("--reference matching=random,exhaustive", "give it one"),
        ("--where data_bits", "is not KEY=VALUE"),
        ("--where data_bits=1", "no point has data_bits=1"),
        ("--trial 99", "trial 99 is solved at no point"),
        ("--trial first", "--trial"),
        ("--output {run}/manifest.json", "choose another folder"),
        ("--output {run}/trials", "holds a table"),
    ],
)
def test_bad_options_give_one_line(mixed_run, capsys, arguments, words):
    assert main([str(mixed_run), *(w.format(run=mixed_run) for w in arguments.split())]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_a_folder_that_is_no_run_gives_one_line(tmp_path):
    command = [sys.executable, "-m", "nomamec.report", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "is not a run directory" in line
    assert list(tmp_path.iterdir()) == []
