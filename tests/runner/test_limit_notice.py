"""The notice that `optimal` runs into its time limit."""

import re

import pyarrow as pa
import pytest

import nomamec
from nomamec.proofs.optimal import Optimal
from nomamec.results.schema import SCHEMAS, SIZES
from nomamec.runner.limit_notice import TimeLimitNotice
from tests.runner.plans import point


def rows(*gaps):
    """A trial for each: 0 for one that is proven, None for one that found no answer."""
    records = [
        {"medt": None if gap is None else 1 + gap, "lower_bound": 1.0, "hit_time_limit": gap != 0}
        | dict.fromkeys(SIZES, 15)
        for gap in gaps
    ]
    return pa.Table.from_pylist(records, SCHEMAS["trials"])


def notices(*batches, search=None):
    """batches: (a point's number, its new rows)."""
    said, points = [], [point(search=search or Optimal(), n_trials=100) for _ in range(3)]
    notice = TimeLimitNotice(said.append)
    for number, new in batches:
        notice.note(points[number], new)
    return said


def test_the_first_trial_is_enough_and_only_a_wider_gap_is_told_again():
    first, second = notices((0, rows(0.0031)), (0, rows(0.5)), (1, rows(0.002)), (2, rows(0, 0.02)))
    for part in ("60 s in the first trial", "n_ues=15", "a gap of 0.31%", "matching.gap=0.004."):
        assert part in first
    assert "All 100 may take 100.0 min" in first
    assert "1 of the first 2" in second
    assert "matching.gap=0.03." in second


def test_an_outlier_and_another_search_give_none():
    assert notices((0, rows(*[0] * 50)), (0, rows(0.1))) == []
    assert notices((0, rows(0.1)), search=object()) == []


@pytest.mark.parametrize("gap", [None, 0.95, 3.0])
def test_no_gap_is_advised_that_would_be_refused(gap):
    (text,) = notices((0, rows(gap)))
    assert "matching.gap=" not in text
    assert "a lower matching.time_limit_s" in text


def test_a_sweep_says_it_once_with_the_gap_of_its_first_row(tmp_path, capsys):
    keys = {"n_ues": 12, "n_helpers": 15, "n_servers": 3, "n_rbs": 12, "n_trials": 3}
    search = {"matching": "optimal", "matching.time_limit_s": 1e-3, "solver": "exact"}
    trials = nomamec.run_sweep({}, keys | search, parallel="none", output_dir=tmp_path)
    assert trials.hit_time_limit.all()
    (said,) = re.findall(r"reached a gap of (\S+)%", capsys.readouterr().err)
    assert float(said) == pytest.approx(100 * (trials.medt / trials.lower_bound - 1)[0], rel=0.01)
