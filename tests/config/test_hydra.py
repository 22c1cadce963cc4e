"""What a Hydra user expects of any Hydra program, each in a real process."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import nomamec
from tests.config.fixtures import empty_folder, sweep, write  # noqa: F401

CALLBACK = """
    import logging, pathlib
    from hydra.experimental.callback import Callback

    def note(*words):
        with pathlib.Path("calls.txt").open("a") as file:
            print(*words, file=file)

    class Notes(Callback):
        def on_run_start(self, config, **_): note("run", config.n_helpers)
        def on_multirun_start(self, config, **_): note("multirun", config.n_helpers)
        def on_job_start(self, config, **_): note("job", config.scenario.radius_m)
        def on_job_end(self, config, job_return, **_):
            note("returned", job_return.return_value)
            logging.getLogger("notes").info("the job has ended")
        def on_run_end(self, config, **_): note("end")
        def on_multirun_end(self, config, **_): note("end")
"""


def command(line, **variables):
    words = [sys.executable, "-m", "nomamec.sweep", *shlex.split(line)]
    ended = subprocess.run(words, env=os.environ | variables, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout


def mean(figure="medt", objective="max", **keys):
    instances = [nomamec.draw_instance(trial=trial, **keys) for trial in range(3)]
    results = [nomamec.solve(instance, "exact", objective=objective) for instance in instances]
    return pytest.approx(sum(getattr(result, figure) for result in results) / 3, rel=1e-12)


def calls():
    return [line.split() for line in Path("calls.txt").read_text().splitlines()]


@pytest.mark.parametrize(("flag", "start"), [("", "run"), ("-m", "multirun")])
def test_callbacks_see_the_config_and_the_result(flag, start):
    write("notes.py", CALLBACK)
    line = "+hydra.callbacks.notes._target_=notes.Notes n_helpers=3 scenario.radius_m=200"
    printed = command(f"{flag} {line} solver=exact parallel=none n_trials=3")
    began, job, returned, ended = calls()
    assert (began, job, ended) == ([start, "3"], ["job", "200.0"], ["end"])
    assert float(returned[1]) == mean(n_helpers=3, radius_m=200)
    assert "the job has ended" in printed


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("python -m nomamec.sweep n_h", "n_helpers="),
        ("nomamec sweep -m n_ues=2,3 scenario.radius_m=5 matching=opt", "matching=optimal"),
        ("nomamec sweep matching=fs_urhsm,optimal matching.ga", "matching.gap="),
        ("python -m nomamec sweep scenario.radi", "scenario.radius_m="),
        ("nomamec sweep sweep=fig7", "sweep=fig7_helpers"),
        ("nomamec sweep -cd conf matching=ho", "matching=hot"),
    ],
)
def test_completion(line, expected, monkeypatch, capsys):
    write("conf/matching/hot.yaml", "defaults: [annealing]")
    monkeypatch.setenv("COMP_LINE", line)
    assert sweep("-sc query=bash") == 0
    assert capsys.readouterr().out.split() == [expected]


@pytest.mark.slow
@pytest.mark.parametrize("program", ["python -m nomamec.sweep", "nomamec sweep"])
def test_completion_as_bash_runs_it(program):
    first = program.split()[0]
    script = f"""
        eval "$({program} -sc install=bash)"
        COMP_LINE="{program} solver=ex"; COMP_WORDS=($COMP_LINE)
        COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        $(complete -p {first} | sed -E 's/.*-F ([a-z_]+).*/\\1/'); echo "${{COMPREPLY[@]}}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = subprocess.check_output(["bash", "-c", script], env=os.environ | {"PATH": path})
    assert printed == b"solver=exact\n"


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
def test_a_launcher_runs_a_job_for_each_point(launcher):
    write("notes.py", CALLBACK)
    write("conf/mine.py", "from nomamec.matching.fs_urhsm import FsUrhsm\nclass Mine(FsUrhsm): ...")
    line = f"-m -cd conf hydra/launcher={launcher} +hydra.callbacks.notes._target_=notes.Notes"
    line += " n_helpers=2,5 scenario.radius_m=100,300 paired=n_helpers,scenario.radius_m"
    line += " matching=mine.Mine solver=exact n_trials=3"
    command(f"{line} 'hydra.sweep.dir=${{oc.env:PLACE}}/run'", PLACE="é x")
    runs = [nomamec.load(path.parent) for path in Path("é x/run").glob("*/manifest.json")]
    means = {run.n_helpers[0]: run.medt.mean() for run in runs}
    assert means == {2: mean(radius_m=100), 5: mean(n_helpers=5, radius_m=300)}
    assert sorted(call[1] for call in calls() if call[0] == "job") == ["100.0", "300.0"]
    returned = sorted(float(call[1]) for call in calls() if call[0] == "returned")
    assert returned == pytest.approx(sorted(means.values()))


@pytest.mark.slow
def test_optuna_minimises_each_points_own_objective():
    line = "-m hydra/sweeper=optuna hydra.sweeper.n_trials=4 hydra.sweeper.sampler.seed=1"
    line += " 'scenario.radius_m=interval(50,900)' 'n_ues=range(2,3)' objective=sum"
    command(f"{line} solver=exact parallel=none n_trials=3 output_dir=run")
    best = yaml.safe_load(Path("run/optimization_results.yaml").read_bytes())
    trials = nomamec.load("run")
    assert trials.config_id.nunique() == 4 and (trials.n_helpers == trials.n_ues).all()
    assert best["best_value"] == pytest.approx(trials.groupby("config_id").sum_edt.mean().min())
    chosen = {key.rpartition(".")[2].lstrip("+"): v for key, v in best["best_params"].items()}
    assert best["best_value"] == mean("sum_edt", "sum", **chosen)


def test_nothing_uses_hydras_private_modules():
    files = Path(nomamec.__file__).parent.rglob("*.py")
    assert [f.name for f in files if "hydra._internal" in f.read_text(encoding="utf-8")] == []
