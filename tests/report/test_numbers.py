"""The report's numbers against plain pandas and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nomamec
from nomamec.model.errors import InputError
from nomamec.report import comparisons, details, plot_differences, plot_gap, plot_means
from nomamec.report.arranging import layout_of
from nomamec.report.bounds import false_bounds, gap_table
from nomamec.report.labels import interval_text
from tests.report.runs import raw, sweep, t_interval, with_limits

pytestmark = pytest.mark.filterwarnings("ignore:Precision loss")
METHOD = ["baseline", "matching"]


@pytest.fixture(scope="module")
def trials(mixed_run):
    return nomamec.load(mixed_run)


def wide(run_dir, data_bits, column="medt"):
    rows = raw(run_dir).query("data_bits == @data_bits")
    return rows.pivot(index="trial", columns=METHOD, values=column)


def test_means_use_the_trials_that_all_methods_solved(mixed_run, trials):
    table = comparisons.mean_table(trials, layout_of(trials), ["medt"])
    assert len(table) == 12
    for row in table.to_dict("records"):
        values = wide(mixed_run, row["data_bits"])
        method = row["baseline"], row["matching"]
        assert with_limits(row, "medt") == pytest.approx(t_interval(values.dropna()[method]))
        assert row["n_used"] == len(values.dropna())
        assert row["medt_own"] == pytest.approx(values[method].mean())
        assert row["unsolved_pct"] == pytest.approx(100 * values[method].isna().mean())
        assert row["n_infeasible"] == values[method].isna().sum()
    assert (table["n_used"] < table["n_trials"] - table["n_infeasible"]).any()


def test_differences_are_paired_over_the_trials_that_both_solved(mixed_run, trials):
    table = comparisons.difference_table(
        trials, layout_of(trials), "medt", {"matching": "exhaustive"}
    )
    assert len(table) == 8
    for row in table.query("matching == 'random'").to_dict("records"):
        pair = wide(mixed_run, row["data_bits"])[row["baseline"]][["random", "exhaustive"]].dropna()
        own, base = pair["random"], pair["exhaustive"]
        limits = stats.ttest_rel(own, base).confidence_interval()
        assert with_limits(row, "difference") == pytest.approx([(own - base).mean(), *limits])
        ratio, n = own.mean() / base.mean(), len(pair)
        gradient = np.array([1, -ratio]) / base.mean()
        half = stats.t.ppf(0.975, n - 1) * np.sqrt(gradient @ np.cov(own, base) @ gradient / n)
        expected = 100 * (ratio - 1 + np.array([0, -half, half]))
        assert with_limits(row, "difference_pct") == pytest.approx(expected)
        assert (row["n_used"], row["n_lower"]) == (n, 0)
        assert row["n_higher"] == (own > 1.0001 * base).sum()


def test_a_method_is_never_paired_with_a_reference_on_other_instances(trials):
    unfinished = trials.query("matching != 'exhaustive' or data_bits == 2e5")
    table = comparisons.difference_table(
        unfinished, layout_of(unfinished), "medt", {"matching": "exhaustive"}
    )
    assert list(table["data_bits"]) == [2e5] * 4


def test_the_gap_is_to_the_bound_of_the_same_scheme(mixed_run, trials):
    table = gap_table(trials, layout_of(trials))
    assert len(table) == 12
    for row in table.to_dict("records"):
        values = wide(mixed_run, row["data_bits"]).dropna()[row["baseline"], row["matching"]]
        bounds = wide(mixed_run, row["data_bits"], "lower_bound")[row["baseline"], "exhaustive"]
        gaps = 100 * (values / bounds - 1).dropna()
        assert with_limits(row, "gap_pct") == pytest.approx(t_interval(gaps), abs=1e-9)
    one_bound = trials.query("matching != 'exhaustive' or baseline == 'noma_helper'")
    assert set(gap_table(one_bound, layout_of(one_bound)).baseline) == {"noma_helper"}


def test_a_bound_that_another_method_refutes_changes_no_gap(trials):
    layout = layout_of(trials)
    claims = trials["lower_bound"].mask(trials["matching"] == "random", trials["medt"])
    boastful = trials.assign(lower_bound=claims)
    assert false_bounds(boastful, layout).any()
    assert not false_bounds(trials, layout).any()
    found, expected = (gap_table(t, layout)["gap_pct"] for t in (boastful, trials))
    assert list(found) == pytest.approx(list(expected), abs=100 * comparisons.TIE_TOLERANCE)


def test_the_distribution_is_the_empirical_one(mixed_run, trials):
    table = comparisons.distribution_table(trials, layout_of(trials), "medt")
    rows = table.query("baseline == 'tdma_helper' and matching == 'random' and data_bits == 5e5")
    expected = stats.ecdf(wide(mixed_run, 5e5).dropna()["tdma_helper", "random"]).cdf
    assert list(rows["medt"]) == pytest.approx(expected.quantiles)
    assert list(rows["trials_pct"]) == pytest.approx(100 * expected.probabilities)


def test_figures_of_ues_and_steps(tmp_path):
    run = sweep(tmp_path, "solver=ipca matching=random objective=max,sum n_servers=1 n_trials=6")
    trials, ues, steps = raw(run), raw(run, "ues"), raw(run, "steps")
    layout = layout_of(trials)
    point = trials.query("objective == 'sum'")
    config_id = point["config_id"].iloc[0]
    own = ues[ues["config_id"] == config_id]

    best, worst = details.fairness_table(trials, ues, layout).query("objective == 'sum'").iloc
    assert with_limits(worst, "edt") == pytest.approx(t_interval(point["medt"]))
    assert best["edt"] == pytest.approx((point["sum_edt"] - point["medt"]).mean())

    row = details.tradeoff_table(trials, ues, layout).query("objective == 'sum'").iloc[0]
    for name in ("delay_s", "energy_j"):
        by_trial = [rows[name].mean() for _, rows in own.groupby("trial")]
        assert with_limits(row, name) == pytest.approx(t_interval(by_trial))

    table = details.convergence_table(trials, steps, layout).query("objective == 'sum'")
    own_steps = steps[(steps["config_id"] == config_id) & (steps["stage"] == "allocation")]
    traces = [list(rows.sort_values("step")["value"]) for _, rows in own_steps.groupby("trial")]
    assert len(table) == max(map(len, traces)) > min(map(len, traces))
    for row in table.to_dict("records"):
        values = [trace[: row["iteration"]][-1] for trace in traces]
        assert with_limits(row, "value") == pytest.approx(t_interval(values))
        stopped = [len(trace) <= row["iteration"] for trace in traces]
        assert row["stopped_pct"] == pytest.approx(100 * np.mean(stopped))


def test_the_gap_of_a_sum_is_that_of_the_sum(tmp_path):
    trials = raw(sweep(tmp_path, "matching=exhaustive,random n_trials=4"))
    # As a plug-in that proves bounds on the sum would store them.
    bounds = (trials["sum_edt"] / 1.25).where(trials["matching"] == "exhaustive")
    sums = trials.assign(objective="sum", lower_bound=bounds)
    table = gap_table(sums, layout_of(sums)).set_index("matching")
    assert table.loc["exhaustive", "gap_pct"] == pytest.approx(25)


def test_plots_draw_these_numbers_in_si_units(mixed_run, trials):
    rows = trials.query("baseline == 'noma_helper'")
    ax = plot_means(rows)
    expected = wide(mixed_run, 5e5)["noma_helper"].dropna().mean()
    lines = [line for line in ax.lines if line.get_linestyle() != "None"]
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["FS-URHSM", "Exhaustive", "Random matching"]
    assert [line.get_ydata()[1] for line in lines] == pytest.approx(
        list(expected[["fs_urhsm", "exhaustive", "random"]])
    )
    assert list(lines[0].get_xdata()) == [2e5, 5e5]
    assert len({line.get_marker() for line in lines}) == 3
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "Data size of each UE (kbit)"
    assert "200" in [text.get_text() for text in ax.get_xticklabels()]
    assert "trials that all methods solved" in ax.texts[0].get_text()


def test_plots_never_average_a_key_that_was_not_named(trials):
    assert len(plot_means(trials, x="data_bits", by="baseline").get_legend().get_texts()) == 6


def test_a_run_given_twice_does_not_narrow_the_intervals(trials):
    twice = pd.concat([trials, trials])
    tables = [comparisons.mean_table(rows, layout_of(rows), ["medt"]) for rows in (trials, twice)]
    pd.testing.assert_frame_equal(*tables)


def test_plots_refuse_rows_that_lack_what_they_draw(trials):
    with pytest.raises(InputError, match="matching=optimal"):
        plot_gap(trials.query("matching == 'random'"))
    with pytest.raises(InputError, match="two or more points"):
        plot_differences(trials[trials["config_id"] == trials["config_id"].iloc[0]])
    with pytest.raises(InputError, match=r"nomamec\.load"):
        plot_means(trials[["medt"]])


@pytest.mark.parametrize(
    ("mean", "half_width", "text"),
    [
        (0.019204, 0.000312, "0.01920 ± 0.00031"),
        (1.234e-7, 5.6e-9, "(1.234 ± 0.056)e-7"),
        (1234.6, 120.0, "1235 ± 120"),
        (0.0192041, np.nan, "0.019204"),
        (0.0, 0.0, "0"),
        (np.nan, np.nan, "n/a"),
    ],
)
def test_interval_text(mean, half_width, text):
    assert interval_text(mean, half_width) == text
