"""A run with both objectives: each point is judged by its own."""

import pandas as pd
import pytest

import nomamec
from nomamec import report
from nomamec.report import comparisons
from nomamec.report.arranging import arrange, layout_of
from nomamec.report.bounds import gap_table
from nomamec.report.labels import OWN_OBJECTIVE
from nomamec.report.options import Options, resolve_options
from tests.report.runs import configs_of, raw, sweep

BOTH = "objective=max,sum matching=exhaustive,random n_servers=1,2"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("both"), BOTH, "n_trials=3")


def own_values(run):
    trials = raw(run)
    trials["own"] = trials["medt"].where(trials["objective"] == "max", trials["sum_edt"])
    return trials.pivot(index=["objective", "n_servers", "trial"], columns="matching", values="own")


def by_point(table, column):
    rows = table.query("matching == 'random'")
    return rows.set_index(["objective", "n_servers"])[column].to_dict()


def test_means_differences_and_gaps_stay_within_an_objective(run):
    trials, values = nomamec.load(run), own_values(run)
    layout, means = layout_of(trials), values.groupby(["objective", "n_servers"]).mean()
    table = comparisons.mean_table(trials, layout, [OWN_OBJECTIVE])
    assert by_point(table, OWN_OBJECTIVE) == pytest.approx(means["random"].to_dict())

    reference = comparisons.default_reference(layout, OWN_OBJECTIVE)
    table = comparisons.difference_table(trials, layout, OWN_OBJECTIVE, reference)
    expected = means["random"] - means["exhaustive"]
    assert len(table) == 4 and by_point(table, "difference") == pytest.approx(expected.to_dict())

    gaps = 100 * (values["random"] / values["exhaustive"] - 1)
    expected = gaps.groupby(["objective", "n_servers"]).mean().to_dict()
    table = gap_table(trials, layout)
    assert by_point(table, "gap_pct") == pytest.approx(expected, abs=0.02)


def test_fewer_trials_of_one_objective_cost_the_other_none(run):
    trials = nomamec.load(run).query("objective == 'max' or trial == 0")
    layout = layout_of(trials)
    for table in (
        comparisons.mean_table(trials, layout, [OWN_OBJECTIVE]),
        gap_table(trials, layout),
    ):
        assert dict(table[["objective", "n_used"]].to_numpy()) == {"max": 3, "sum": 1}


def test_a_plot_of_sums_shows_the_sum(run):
    ax = report.plot_means(nomamec.load(run).query("objective == 'sum' and matching == 'random'"))
    expected = own_values(run).loc["sum", "random"].groupby("n_servers").mean()
    assert ax.get_ylabel().startswith("Sum of EDTs")
    assert list(ax.lines[0].get_ydata()) == pytest.approx(list(expected))


def test_the_gap_against_time_has_each_points_means(run):
    rows = nomamec.load(run).query("objective == 'max'")
    line = report.plot_gap_time(rows).lines[2]
    times_s = rows.query("matching == 'random'").groupby("n_servers")["wall_s"].mean()
    assert list(line.get_xdata()) == pytest.approx(list(times_s))
    assert list(line.get_ydata()) == list(report.plot_gap(rows).lines[-4].get_ydata())


@pytest.mark.parametrize(
    ("chosen", "metric"),
    [
        ({}, OWN_OBJECTIVE),
        ({"by": "objective"}, "medt"),
        ({"reference": {"objective": "sum"}}, "medt"),
    ],
)
def test_comparing_the_objectives_takes_one_metric(chosen, metric):
    assert resolve_options(configs_of(BOTH), Options(**chosen), {})[0].metric == metric


def test_searches_with_solvers_of_their_own_make_no_grid():
    configs = configs_of("solver=ipca matching=fs_urhsm,random") | configs_of("matching=optimal")
    layout = arrange(configs)
    assert (layout.x, layout.by) == (None, ("matching", "solver"))


@pytest.mark.slow
def test_the_report_has_a_table_for_each_objective(run):
    page, _ = report.write_report(run, lead="gap")
    latex = (page.parent / "table.tex").read_text()
    assert r"\caption{mEDT (weighted J + s), Min-max" in latex and r"\caption{Sum of EDTs" in latex
    assert len(pd.read_csv(page.parent / "gap_time.csv")) == 8
