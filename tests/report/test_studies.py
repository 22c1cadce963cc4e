"""Several runs in one report: shards, seeds, versions of a method, and methods of one name."""

import pandas as pd
import pytest
from scipy import stats

import nomamec
from nomamec import report
from nomamec.__main__ import main
from nomamec.report.arranging import layout_of
from nomamec.report.bounds import gap_table
from nomamec.report.comparisons import difference_table
from tests.report.runs import footnotes, lines_by_label, raw, sweep, t_interval, with_limits

SEARCH = """
from nomamec import random_matching

class Draws:
    def search(self, evaluator, rng):
        options = [random_matching(evaluator.problem, rng) for _ in range({})]
        return min(options, key=evaluator.score)
"""


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """A plug-in before and after an edit, at sizes that overlap only in part."""
    folder = tmp_path_factory.mktemp("versions")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name, n_draws, sizes in (("old", 1, "2,3"), ("new", 20, "3,4,5")):
            (folder / "report_versions.py").write_text(SEARCH.format(n_draws))
            line = f"matching=exhaustive,report_versions.Draws n_helpers={sizes} n_trials=3"
            sweep(folder / name, line)
    return folder / "old", folder / "new"


def sizes_by_label(ax):
    return {label: list(line.get_xdata()) for label, line in lines_by_label(ax).items()}


@pytest.mark.parametrize("left_out", [None, 3])
def test_two_versions_in_joined_frames_are_two_lines(versions, left_out):
    joined = pd.concat(map(nomamec.load, versions)).query("n_helpers != @left_out")
    with pytest.warns(UserWarning, match="different versions of matching=draws"):
        sizes = sizes_by_label(report.plot_gap(joined))
    expected = [[n for n in own if n != left_out] for own in ([2, 3, 4, 5], [2, 3], [3, 4, 5])]
    assert list(sizes.values()) == expected
    assert [label[:14] for label in sizes] == ["Exhaustive", *["Draws, version"] * 2]


def test_versions_that_load_never_saw_are_not_joined_at_all(versions):
    joined = pd.concat(map(raw, versions))
    joined["config_id"] = joined["config_id"].str[::-1]
    with pytest.warns(UserWarning, match="several versions of matching=draws"):
        sizes = sizes_by_label(report.plot_gap(joined))
    assert sorted(sizes.values()) == [[2], [2, 3, 4, 5], [3], [3], [4], [5]]


@pytest.mark.slow
def test_a_report_of_two_runs(versions, tmp_path, capsys):
    runs = list(map(str, versions))
    assert main(["report", *runs]) == 2
    assert "--output" in capsys.readouterr().err
    assert main(["report", *runs, "--output", str(tmp_path)]) == 0
    assert "warning: The runs hold different versions" in capsys.readouterr().out
    gaps = pd.read_csv(tmp_path / "gap.csv", dtype={"matching.version": str})
    assert len(gaps) == 9 and set(gaps["n_used"]) == {3}
    assert gaps["matching.version"].nunique() == 2
    assert len(pd.read_csv(tmp_path / "differences.csv")) == 5


def test_scored_answers_with_a_searchs_name_displace_no_method(tmp_path):
    first = sweep(tmp_path / "first", "matching=exhaustive,random n_helpers=2,3 n_trials=2")
    random = nomamec.load(first).query("matching == 'random'")
    answers = nomamec.load_table(first, "ues").merge(random[["config_id", "trial", "n_helpers"]])
    answers[["n_helpers", "trial", "ue", "helper", "server", "rb"]].to_csv(
        tmp_path / "a.csv", index=False
    )
    assert main(["score", str(first), str(tmp_path / "a.csv"), "--name", "greedy"]) == 0
    second = sweep(tmp_path / "second", "matching=greedy n_helpers=2,3 n_trials=2")
    with pytest.warns(UserWarning, match="scored answers are called greedy"):
        lines = lines_by_label(report.plot_gap(nomamec.load([first, second])))
    assert list(lines) == ["Exhaustive", "Random matching", "Greedy, scored", "Greedy"]
    scored, built_in = lines["Greedy, scored"], lines["Greedy"]
    assert list(scored.get_ydata()) == pytest.approx(list(lines["Random matching"].get_ydata()))
    assert scored.get_color() != built_in.get_color()


@pytest.fixture(scope="module")
def seeds(tmp_path_factory):
    """Only one search has the third seed, and the other's seeds came in another order."""
    run = sweep(tmp_path_factory.mktemp("seeds"), "matching=random seed=5,0,1 n_trials=3")
    return sweep(run, "matching=exhaustive seed=1,0 n_trials=3")


def test_pooled_seeds_are_more_trials_and_stay_paired(seeds):
    values = raw(seeds).pivot(index=["seed", "trial"], columns="matching", values="medt").dropna()
    trials = nomamec.load(seeds)
    layout = layout_of(trials, pool="seed")
    pooled = layout.pool(trials)
    (row,) = difference_table(pooled, layout, "medt", {"matching": "exhaustive"}).iloc
    limits = stats.ttest_rel(values["random"], values["exhaustive"]).confidence_interval()
    assert [row["n_used"], *with_limits(row, "difference")[1:]] == pytest.approx([6, *limits])
    gaps = 100 * (values["random"] / values["exhaustive"] - 1)
    row = gap_table(pooled, layout).set_index("matching").loc["random"]
    assert with_limits(row, "gap_pct") == pytest.approx(t_interval(gaps), abs=0.02)
    ax = report.plot_fairness(trials, nomamec.load_table(seeds, "ues"), pool="seed")
    assert ax.patches[1].get_height() == pytest.approx(values["random"].mean())
    assert "2 or 3 seeds are pooled" in footnotes(ax)


@pytest.mark.slow
def test_the_command_pools_the_chosen_seeds(seeds, tmp_path, capsys):
    options = ["--where", "seed=1,5", "--trial", "2", "--output", str(tmp_path)]
    assert main(["report", str(seeds), "--pool", "seed", *options]) == 0
    means = pd.read_csv(tmp_path / "means.csv").set_index("matching")
    own = raw(seeds).query("seed != 0 and matching == 'random'")["medt"]
    assert list(means.loc["random", ["n_trials", "n_used"]]) == [6, 3]
    assert means.loc["random", "medt_own"] == pytest.approx(own.mean())
    assert set(pd.read_csv(tmp_path / "map.csv")["trial"].dropna()) == {2}
    assert main(["report", str(seeds), "--pool", "matching"]) == 2
    assert "pool seed" in capsys.readouterr().err


@pytest.mark.slow
def test_shards_give_the_report_of_the_plain_run(tmp_path):
    line = "matching=exhaustive,random n_trials=4"
    for index in range(2):
        sweep(tmp_path / "shards", line, f"shard={index}/2")
    sweep(tmp_path / "plain", line)
    pages = [report.write_report(tmp_path / name)[0] for name in ("shards", "plain")]
    pd.testing.assert_frame_equal(*(pd.read_csv(page.with_name("means.csv")) for page in pages))
    page = pages[0].read_text(encoding="utf-8")
    assert page.count("shard=I/2") == 1 and "I = 0, 1" in page
