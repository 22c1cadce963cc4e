"""A caveat is in each figure, table and CSV file that depends on it, and in no other."""

import re
import shutil
import subprocess

import pandas as pd
import pytest

import nomamec
from nomamec import report
from nomamec.report.arranging import layout_of
from nomamec.report.bounds import gap_table
from nomamec.report.caveats import Caveats
from nomamec.report.comparisons import mean_table
from nomamec.report.latex import latex_tables
from nomamec.report.notes import notes_on_warnings
from nomamec.report.point_warnings import count_warnings
from tests.report.runs import footnotes, raw, sweep

SEARCHES = """
from nomamec import SearchResult, random_matching

class Prover:
    '''Runs out of time with three UEs, and then has only a weak bound.'''

    def search(self, evaluator, rng):
        matching = random_matching(evaluator.problem, rng)
        return SearchResult(matching, 1e-3, hit_time_limit=evaluator.problem.instance.n_ues == 3)
"""


@pytest.fixture(scope="module")
def cut_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cut")
    (folder / "report_prover.py").write_text(SEARCHES)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        line = "matching=report_prover.Prover,fs_urhsm,greedy n_ues=2,3 n_trials=3"
        return sweep(folder / "run", line)


@pytest.fixture(scope="module")
def trials(cut_run):
    return nomamec.load(cut_run)


def says_time_limit(folder, name):
    table = pd.read_csv(folder / name).drop_duplicates("config_id")
    said = table[["time limit" in str(text) for text in table["caveats"]]]
    return set(zip(said["matching"], said["n_ues"], strict=True))


def test_gaps_keep_the_time_limit_of_a_search_that_is_not_drawn(cut_run, tmp_path):
    where = {"matching": {"fs_urhsm", "greedy"}}
    _, notes = report.write_report(cut_run, tmp_path, where=where, lead="gap")
    assert any("time limit ended the proof of the bound in 3 of 6 trials" in n for n in notes)
    for name in ("gap.csv", "gap_time.csv"):
        assert says_time_limit(tmp_path, name) == {("fs_urhsm", 3), ("greedy", 3)}
    for name in ("means.csv", "summary.csv", "differences.csv", "distribution.csv"):
        assert not says_time_limit(tmp_path, name)
    means, gaps = (tmp_path / "table.tex").read_text().split(r"\caption")[1:]
    assert "time limit" not in means and r"$^{\mathrm{a}}$A time limit" in gaps
    marks = [re.findall(r"mathrm\{(.)", line) for line in gaps.splitlines() if line[0].isdigit()]
    assert marks == [["b", "b"], ["a", "a"]]
    if shutil.which("pdftotext"):
        for name, depends in {"gap": True, "gap_time": True, "means": False}.items():
            text = subprocess.check_output(["pdftotext", tmp_path / f"{name}.pdf", "-"], text=True)
            assert ("time limit" in text) == depends


def test_a_search_that_was_cut_short_qualifies_its_means_and_the_differences_from_it(trials):
    said = "A time limit stopped Prover in 3 of 6 trials."
    assert said in footnotes(report.plot_means(trials))
    assert said in footnotes(report.plot_differences(trials, reference={"matching": "prover"}))
    assert not footnotes(report.plot_means(trials.query("matching != 'prover' or n_ues == 2")))
    layout = layout_of(trials)
    table = mean_table(trials, layout, ["medt"])
    latex = latex_tables(table, layout, "medt", "run", Caveats(trials, layout))
    assert said in latex and latex.count(r"\mathrm{a}") == 2


def test_a_finished_proof_lifts_the_caveat_and_a_false_bound_adds_one(trials):
    best = trials.groupby(["n_ues", "trial"])["medt"].transform("min")
    proven = trials.assign(lower_bound=best.where(trials.matching == "greedy", trials.lower_bound))
    doubts = ["n_bound_time_limit", "n_bound_open", "n_bound_refuted"]
    assert not gap_table(proven, layout_of(proven))[doubts].to_numpy().any()
    boastful = trials.assign(lower_bound=trials.lower_bound.mask(trials.matching == "greedy", 9.0))
    assert "A false bound" in footnotes(report.plot_gap(boastful))


def test_a_metric_that_older_rows_lack_is_not_averaged_in_silence(trials):
    metric = "sum_helper_energy_j"
    assert "stored" not in footnotes(report.plot_means(trials, metric=metric))
    partly = trials.assign(**{metric: trials[metric].mask(trials.trial == 0)})
    assert "is stored for 6 of the solved" in footnotes(report.plot_means(partly, metric=metric))
    lacking = trials.assign(**{metric: trials[metric].mask(trials.matching == "greedy")})
    assert "having no value: Greedy." in footnotes(report.plot_means(lacking, metric=metric))


def test_warnings_in_rows_are_counted_and_the_most_frequent_reach_the_figure(trials):
    messages = [f"a; warning: rare {n}" for n in range(len(trials))]
    messages[-4:] = ["a; warning: tiny; b; warning: tiny"] * 4
    warned = trials.assign(message=messages)
    said = footnotes(report.plot_distribution(warned))
    assert "Warning in 4 trials: tiny. Warning in 1 trial: rare 0." in said
    assert said.endswith("And 12 more warnings.")
    notes = list(notes_on_warnings(count_warnings(warned)))
    assert (len(notes), notes[0]) == (13, "In 4 trials: tiny") and "3 more" in notes[-1]


def test_a_suspect_input_reaches_a_scripts_figure(tmp_path):
    run = sweep(tmp_path, "scenario.bandwidth_hz=1 matching=random n_trials=1")
    assert "Warning: scenario.bandwidth_hz" in footnotes(report.plot_means(nomamec.load(run)))


def test_a_gap_figure_tells_of_a_proofs_time_limit_once(trials):
    assert footnotes(report.plot_gap(trials)).count("time limit") == 1
    hurried = trials.assign(hit_time_limit=trials.hit_time_limit | (trials.matching == "greedy"))
    assert "stopped Prover; Greedy in 9 of 12 trials" in footnotes(report.plot_gap(hurried))


@pytest.mark.slow
def test_a_users_scheme_has_a_local_method_and_borrows_no_bound(tmp_path):
    run = sweep(tmp_path, "matching=exhaustive n_servers=1 n_trials=2")
    sweep(
        run,
        "baseline=nomamec.schemes.SharedBand solver=nlp matching=strongest n_servers=1",
        "n_trials=2",
    )
    page, notes = report.write_report(run, reference={"baseline": "nomamec.schemes.SharedBand"})
    folder = page.parent
    assert list(pd.read_csv(folder / "gap.csv")["baseline"]) == ["noma_helper"]
    assert any("having no bound: Shared band" in note for note in notes)
    means = pd.read_csv(folder / "means.csv").set_index("baseline")["caveats"]
    assert "local method" in means["shared_band"] and pd.isna(means["noma_helper"])
    for name in ("differences.csv", "map.csv", "table.tex"):
        assert "local method" in (folder / name).read_text()
    assert pd.read_csv(folder / "gap.csv")["caveats"].isna().all()

    helpers_j = raw(run, "ues").groupby(["config_id", "trial"])["helper_energy_j"].sum()
    summary = pd.read_csv(folder / "summary.csv").set_index("config_id")["sum_helper_energy_j"]
    assert summary.to_dict() == pytest.approx(helpers_j.groupby("config_id").mean().to_dict())
    assert summary.max() > 0 and "Helpers&#39; energy (J)" in page.read_text(encoding="utf-8")

    ues = nomamec.load_table(run, "ues").query("trial == 0 and rb.isna()")
    links = [line for line in report.plot_map(ues).lines if line.get_linestyle() != "None"]
    assert len(links) == len(ues) == 2


@pytest.mark.slow
def test_a_schemes_keys_make_the_axis_and_the_lines(tmp_path):
    keys = "baseline.sic_residual=0,1e-4,1e-2 baseline.dvfs=false,true"
    scheme = "baseline=nomamec.schemes.HelperAssisted solver=nlp solver.n_starts=1"
    trials = nomamec.load(sweep(tmp_path, scheme, keys, "matching=strongest n_ues=1 n_trials=1"))
    ax = report.plot_means(trials)
    assert (ax.get_xlabel(), ax.get_xscale()) == ("SIC residual", "symlog")
    assert [text.get_text() for text in ax.get_legend().texts] == ["DVFS = no", "DVFS = yes"]
    assert list(ax.lines[1].get_ydata()) == list(trials[trials["baseline.dvfs"]]["medt"])
    assert "local method" in footnotes(ax)
