"""The closing text."""

import shlex
from dataclasses import replace

import pytest
import scipy.stats

from nomamec.runner.driver import run_plan
from nomamec.runner.resume import resume_lines
from nomamec.solvers.protocol import GroupSolution
from tests.runner.plans import plan, point, read
from tests.runner.plugins import AllLocal, Faulty


def summed(**fields):
    plain = point(weights=(0.2, 0.9), **fields)
    config = plain.config | {"objective": "sum"}
    return replace(plain, objective="sum", config=config, config_id="sum")


def test_each_point_closes_with_its_own_objective(tmp_path, capsys):
    largest = point(weights=(0.2, 0.9))
    both = replace(largest, config=largest.config | {"objective": "max"}), summed()
    for n_computed in (40, 0):
        summary = run_plan(plan(tmp_path, *both))
        assert summary.n_computed == n_computed
        trials = read(tmp_path)["trials"]
        medt = trials.query("objective == 'max'").medt
        sums = trials.query("objective == 'sum'")
        first, second = summary.points
        assert (first.mean_objective, first.mean_medt) == pytest.approx([medt.mean()] * 2)
        assert second.mean_medt == pytest.approx(sums.medt.mean())
        assert second.mean_objective == pytest.approx(sums.sum_edt.mean())
        half_width = scipy.stats.t.ppf(0.975, 19) * sums.sum_edt.sem()
        assert second.objective_half_width == pytest.approx(half_width)
        lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
        assert lines[1].startswith(f"max mEDT {medt.mean():#.5g}")
        assert lines[2].startswith(f"sum sum of EDTs {sums.sum_edt.mean():#.5g}")
    run_plan(plan(tmp_path, summed()))
    assert capsys.readouterr().out.startswith("mean sum of EDTs")


def test_target_ci_follows_the_sum(tmp_path):
    run_plan(plan(tmp_path / "all", summed(n_trials=200)))
    trials = read(tmp_path / "all")["trials"]

    def first_to_meet(values):
        quantile = scipy.stats.t.ppf
        sizes = range(10, 200)
        return next(
            n
            for n in sizes
            if quantile(0.975, n - 1) * values[:n].sem() <= 0.05 * values[:n].mean()
        )

    summary = run_plan(plan(tmp_path / "run", summed(n_trials=200, target_ci=0.05, min_trials=10)))
    assert summary.n_computed == first_to_meet(trials.sum_edt) != first_to_meet(trials.medt)


def test_a_caller_in_python_is_shown_no_command(tmp_path, capsys):
    run_plan(plan(tmp_path, point(search=Faulty({2: "swallow Ctrl-C"}))), in_host=True)
    text = capsys.readouterr().out
    assert "To resume, call it again." in text
    assert "python -m" not in text


@pytest.mark.parametrize(
    ("argument", "on_windows"),
    [
        ("-m", "-m"),
        (r"output_dir=C:\runs\a", r"output_dir=C:\runs\a"),
        ("n_helpers=2,5", '"n_helpers=2,5"'),
        ("baseline=glob(*)", '"baseline=glob(*)"'),
        ("output_dir=my runs\\", '"output_dir=my runs\\\\"'),
        ("output_dir='R&D'", "\"output_dir='R&D'\""),
        ('name="a|b"', '"name=""a|b"""'),
    ],
)
def test_the_resume_command_is_quoted_for_the_shell(argument, on_windows):
    assert resume_lines([argument], "win32") == [f"python -m nomamec.sweep {on_windows}"]
    assert shlex.split(*resume_lines([argument], "linux"))[3:] == [argument]


def test_powershell_gets_a_line_of_its_own_where_it_would_expand_an_argument():
    assert resume_lines(["dir='${now:%H}'"], "win32") == [
        "python -m nomamec.sweep \"dir='${now:%H}'\"",
        "or in PowerShell:",
        "python -m nomamec.sweep 'dir=''${now:%H}'''",
    ]


def test_the_ending_counts_each_warning_of_the_rows_once_a_trial(tmp_path, capsys):
    class Doubtful(AllLocal):
        def allocate(self, problem, group):
            allocation = super().allocate(problem, group).allocation
            return GroupSolution(allocation, note="local; warning: a tiny bound; local")

    run_plan(plan(tmp_path, point(n_trials=3, solver=Doubtful())))
    assert "\nwarning, in 3 trials: a tiny bound\n" in capsys.readouterr().out
