"""What a paper relies on as its run grows: names of files, styles, and legible axes."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import nomamec
from nomamec import report
from nomamec.report.arranging import arrange
from nomamec.report.comparisons import default_reference
from nomamec.report.draw import thin_points
from nomamec.report.file_names import panel_name
from nomamec.report.line_styles import line_styles
from nomamec.report.x_axis import category_positions
from tests.report.runs import configs_of, lines_by_label, sweep

SEARCHES = "fs_urhsm,optimal,random,greedy,annealing,genetic,exhaustive,strongest,gale_shapley"


@pytest.fixture(scope="module")
def trials(mixed_run):
    return nomamec.load(mixed_run).query("baseline == 'noma_helper'")


def looks(command, key, **roles):
    """The look of the first line of each value of a key."""
    layout = arrange(configs_of(command), **roles)
    styles = line_styles(layout, layout.by)
    assert len({str(s.keywords(linestyle=0)) for s in styles.values()}) == len(
        layout.groups(layout.by)
    )
    return {layout.configs[c][key]["name"]: styles[c].keywords() for c in reversed(layout.settings)}


@pytest.mark.parametrize(
    "command",
    [
        "matching=greedy",
        "matching=random,greedy solver=ipca",
        "matching=genetic,greedy,fs_urhsm n_helpers=2,3,4 data_bits=1e5,2e5",
        "matching=greedy,fs_urhsm baseline=tdma_helper",
    ],
)
def test_a_search_looks_the_same_in_any_company(command):
    every = looks(f"matching={SEARCHES}", "matching")
    assert len({look["color"] for look in every.values()}) == 9
    assert all(look == every[name] for name, look in looks(command, "matching").items())


@pytest.mark.slow
def test_schemes_and_plug_ins_keep_their_look_too():
    own = "nomamec.schemes.SharedBand solver=nlp"
    few = looks(f"baseline={own}", "baseline") | looks("baseline=tdma_helper", "baseline")
    more = looks(f"baseline=nomamec.schemes.UplinkNoma,{own}", "baseline")
    more |= looks("baseline=binary,tdma_helper,noma_helper matching=optimal", "baseline")
    assert few.items() <= more.items()
    looks(
        f"baseline=noma_helper,fdma_helper,binary matching={SEARCHES}",
        "baseline",
        x="none",
        by=["baseline", "matching"],
    )


def test_each_access_of_the_ready_made_scheme_keeps_its_look():
    def by_access(values):
        scheme = "baseline=nomamec.schemes.HelperAssisted solver=nlp"
        layout = arrange(configs_of(scheme, f"baseline.access={values} n_helpers=2,3"))
        styles = line_styles(layout, layout.by)
        return {layout.settings[c]["baseline.access"]: style for c, style in styles.items()}

    assert by_access("tdma,noma").items() <= by_access("server_only,noma,tdma").items()


def test_named_variants_of_a_scheme_are_compared_one_by_one_under_their_names():
    layout = arrange(configs_of("sweep=realistic solver=nlp"), x="baseline")
    assert default_reference(layout) == {"baseline.access": "noma"}
    ax = Figure().add_subplot()
    category_positions(ax, layout)
    assert [label.get_text() for label in ax.get_xticklabels()][:2] == ["as printed", "SIC -60 dB"]


def test_a_thinned_distribution_keeps_a_method_that_lacks_the_parameter_on_x():
    margins = ",".join(f"1e-{power}" for power in range(1, 10))
    layout = arrange(configs_of(f"matching=fs_urhsm,random matching.margin={margins}"))
    table = layout.table([{"config_id": config_id} for config_id in layout.settings], [])
    assert set(thin_points(table, layout)["matching"]) == {"fs_urhsm", "random"}


def test_names_of_panels_are_safe_and_distinct():
    assert panel_name("gap", {"data_bits": 2e5, "scenario.k_db": -0.5}) == (
        "gap_data_bits-200000_scenario_k_db-m0p5"
    )
    values = ["a", "A", "../a", "a b", "a-b", "基", "站", "x" * 300, "x" * 301, (1, 2), 1e-9, None]
    names = {panel_name("gap", {"key": value}) for value in values}
    assert len(names) == len(values)
    assert all(re.fullmatch("[a-z0-9_-]{1,130}", name) for name in names)


@pytest.mark.slow
def test_a_fifth_method_leaves_the_papers_files_in_place(tmp_path):
    grid = "n_helpers=2,3,4 data_bits=1e5,2e5 n_trials=2"
    run = sweep(tmp_path, grid, "matching=exhaustive,random,greedy,strongest")
    folder = report.write_report(run)[0].parent
    before = {file.name for file in folder.iterdir()}
    report.write_report(sweep(run, grid, "matching=fs_urhsm"))
    assert before < {file.name for file in folder.iterdir()}
    assert len(pd.read_csv(folder / "gap.csv")) == 30
    assert set(pd.read_csv(folder / "gap_data_bits-200000.csv")["data_bits"]) == {2e5}
    assert (folder / "gap_2.pdf").read_bytes() == (folder / "gap_data_bits-200000.pdf").read_bytes()
    assert r"\label{tab:" + run.name.replace("_", "-") + "}" in (folder / "table.tex").read_text()


def with_gaps(trials, **gaps_pct):
    gaps = trials["matching"].astype(str).map(gaps_pct)
    return trials.assign(lower_bound=1.0, medt=(1 + gaps / 100).where(trials.status == "ok"))


@pytest.mark.parametrize(
    ("gaps_pct", "asked", "scale"),
    [
        ((0, 3, 20), "auto", "linear"),
        ((0.010001, 3, 20), "auto", "linear"),  # A proof that stops at the default gap.
        ((0, 0.1, 20), "auto", "symlog"),
        ((0.05, 3, 20), "auto", "log"),
        ((0, 0.1, 20), "linear", "linear"),
        ((2, 3, 20), "log", "log"),
        ((0, 0, 0), "log", "symlog"),
    ],
)
def test_gaps_over_decades_get_a_logarithmic_axis_that_hides_none(trials, gaps_pct, asked, scale):
    gaps = dict(zip(["exhaustive", "fs_urhsm", "random"], gaps_pct, strict=True))
    ax = report.plot_gap(with_gaps(trials, **gaps), gap_scale=asked)
    bottom, top = ax.get_ylim()
    assert ax.get_yscale() == scale and bottom < min(gaps_pct) and max(gaps_pct) < top


@pytest.mark.parametrize("factor", [1, 100])
def test_only_error_bars_that_overlap_stand_side_by_side_and_no_line_moves(trials, factor):
    first = trials[trials["matching"] == trials["matching"].iloc[0]]
    twin = first.assign(matching="twin", config_id=first["config_id"] + "x")
    twin["config"] = twin["config"].str.replace(first["matching"].iloc[0], "twin")
    ax = report.plot_means(pd.concat([first, twin.assign(medt=twin["medt"] * factor)]))
    ax.figure.canvas.draw()
    lines = list(lines_by_label(ax).values())
    assert all(list(line.get_xdata()) == sorted(set(first["data_bits"])) for line in lines)
    bars = [np.array(own.get_segments())[:, 0, 0] for own in ax.collections]
    assert np.mean(bars, axis=0) == pytest.approx(lines[0].get_xdata())
    left, right = (ax.transData.transform((xs[0], 0.01))[0] * 72 / ax.figure.dpi for xs in bars)
    assert right - left > 2 if factor == 1 else right == left
    moved = [own for own in ax.lines if own not in lines and own.get_marker() != "_"]
    for line, marks, xs in zip(lines, moved or lines, bars, strict=True):
        assert list(marks.get_xdata()) == list(xs)
        assert list(marks.get_ydata()) == list(line.get_ydata())
