"""Labels, units, the LaTeX table and the map, as they go into a paper."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.path import Path as Line

import nomamec
from nomamec import report
from nomamec.report import comparisons
from nomamec.report.arranging import layout_of
from nomamec.report.caveats import Caveats
from nomamec.report.labels import describe, quantity_of
from nomamec.report.latex import latex_tables
from nomamec.report.latex_text import latex_escaped, letters_beyond_pdflatex
from tests.report.runs import raw, sweep

GREEK, LATIN = "Αλγόριθμος ΐ Ωραίος ϵϕ", "Łódź café"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    line = "n_ues=2,3 matching=random,exhaustive weight_energy=1,0 n_trials=3"
    return sweep(tmp_path_factory.mktemp("pure"), line)


def latex_of(trials, metric="medt", label=None, x=None):
    layout = layout_of(trials, x, label=label)
    table = comparisons.mean_table(trials, layout, [metric])
    return latex_tables(table, layout, metric, "my run", Caveats(trials, layout))


def test_names_read_as_prose():
    settings = {"matching": "all_local", "matching.n_draws": 4, "matching.time_limit_s": 3.0}
    assert describe(settings) == "All local, 4 draws, time limit = 3 s"
    assert describe({"matching": "MyGA", "scenario_path": "a_b"}) == "MyGA, a_b"
    assert str(quantity_of("scenario.ue_cpu_hz")) == "UE CPU (Hz)"


def test_labels_rename_methods_keys_and_metrics(run):
    label = {"random": "Ours", "Exhaustive": "Best", "n_ues": "Users", "medt": "Cost"}
    ax = report.plot_means(nomamec.load(run).query("weight_energy == 0"), label=label)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Ours", "Best"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Users", "Cost (ms)")


@pytest.mark.parametrize(
    ("weights", "label"),
    [
        ([1], r"Largest energy \(.?J\)"),
        ([0], r"Largest delay \(ms\)"),
        ([0, 1], r"mEDT \(.*\+ s\)"),
    ],
)
def test_one_term_alone_is_in_its_own_unit(run, weights, label):
    ax = report.plot_means(nomamec.load(run).query("weight_energy in @weights"))
    assert re.fullmatch(label, ax.get_ylabel())


def test_the_table_sets_the_optimum_apart_and_repeats_no_column(run):
    trials = nomamec.load(run).query("weight_energy == 1")
    latex = latex_of(trials)
    assert r"\label{tab:my-run}" in latex and "the number of RBs are equal" in latex
    rows = [line.split(" & ") for line in latex.splitlines() if line[0].isdigit()]
    means = trials.query("matching == 'exhaustive'").groupby("n_ues")["medt"].mean()
    for (n_ues, best, random), mean in zip(rows, means, strict=True):
        digits, power = re.match(r"\\textit\{\((\S+) .*10\^\{(-\d)\}", best).groups()
        assert float(f"{digits}e{power}") == pytest.approx(mean, rel=0.1), n_ues
        assert "textbf" not in random
    assert not re.search(r"\de-|\)e", latex)
    fairest = trials.groupby(["n_ues", "matching"])["jain_fairness"].mean()[3].idxmax()
    last = latex_of(trials, "jain_fairness").splitlines()[-4].split(" & ")
    assert ["textbf" in cell for cell in last[1:]] == [fairest == "random", fairest != "random"]


def test_the_best_of_the_rest_is_bold_under_each_scheme(mixed_run):
    trials = nomamec.load(mixed_run).query("data_bits == 2e5")
    searches_down = latex_of(trials)
    assert re.search(r"FS-URHSM( & \\textbf.*){2}\nExhaustive( & \\textit.*){2}\n", searches_down)
    latex = latex_of(trials, x="baseline")
    assert "Italic: the reference (Exhaustive)" in latex and r"\strut (reference)" in latex
    rows = [line.split(" & ")[1:] for line in latex.splitlines() if "with helpers & " in line]
    marks = [[re.match(r"\\text(..)|", cell)[1] for cell in row] for row in rows]
    assert marks == [["it", "bf", None]] * 2
    optima = latex_of(trials.query("matching == 'exhaustive'"))
    assert "textit" not in optima and re.search(r"NOMA with helpers & \\textbf", optima)


@pytest.mark.parametrize(("excess", "n_bold"), [(2e-5, 2), (2e-4, 1)])
def test_a_lead_within_the_solvers_tolerance_is_a_tie(mixed_run, excess, n_bold):
    trials = nomamec.load(mixed_run).query("data_bits == 2e5 and matching == 'random'")
    close = trials.assign(medt=1 + excess * (trials.baseline == "tdma_helper"))
    assert latex_of(close).count("textbf") == n_bold


def test_captions_name_the_channel(run, tmp_path):
    assert "Channel: the paper's path loss with Rayleigh fading." in latex_of(nomamec.load(run))
    line = "scenario.channel=umi,macro scenario.carrier_hz=2.6e9 scenario.fading=none"
    latex = latex_of(nomamec.load(sweep(tmp_path, line, "matching=random n_trials=1")))
    assert "Channels: 3GPP UMi at 2.6 GHz, LTE macro with no fading." in latex


def test_only_other_scripts_need_xelatex():
    assert latex_escaped(GREEK).isascii()
    assert letters_beyond_pdflatex(latex_escaped(f"{GREEK} {LATIN} 基站 ą")) == "基站ą"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_tables_compile_and_fit_a_two_column_paper(run, mixed_run, tmp_path):
    label = {"random": r"[ε-greedy] & 5%_#{a}~^ \x – λ≥1", "exhaustive": "*Gale–Shapley"}
    label["n_ues"] = "Χρήστες"
    trials = nomamec.load(run)
    frames = trials, trials.query("weight_energy == 1"), nomamec.load(mixed_run)
    tables = "".join(latex_of(frame, label=label) for frame in frames)
    every_letter = latex_escaped("".join(map(chr, range(0x20, 0x2100))))
    needs_more = set(letters_beyond_pdflatex(every_letter))
    letters = [latex_escaped(chr(code)) for code in range(0x20, 0x2100)]
    tables += r"\raggedright " + " ".join(text for text in letters if needs_more.isdisjoint(text))
    head = r"\documentclass[twocolumn]{article}\setlength{\textwidth}{7.16in}"
    head += r"\setlength{\columnsep}{0.16in}\begin{document}"
    (tmp_path / "paper.tex").write_text(rf"{head}Text.{tables}\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_no_link_crosses_a_name_on_the_map(tmp_path):
    run = sweep(tmp_path, "n_ues=5 matching=random n_trials=2")
    for (config_id, trial), ues in nomamec.load_table(run, "ues").groupby(["config_id", "trial"]):
        ax = report.plot_map(ues, nomamec.instance_of(run, config_id, trial))
        ax.figure.canvas.draw()
        boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
        links = [line for line in ax.lines if line.get_linestyle() != "None"]
        assert len(boxes) > 10 == len(links) == len(raw(run, "ues"))
        for link in links:
            ends = Line(ax.transData.transform(link.get_xydata()))
            assert not any(ends.intersects_bbox(box, filled=False) for box in boxes)
        assert np.array([box.count_overlaps(boxes) for box in boxes]).max() == 1
