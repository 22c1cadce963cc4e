import shutil
from dataclasses import replace
from datetime import date
from pathlib import Path

import pytest

from nomamec.config.plan import RunSettings
from nomamec.config.presets import preset_files
from tests.config.fixtures import config_id, empty_folder, plan, values, write  # noqa: F401
from tests.references import REFERENCE_DIR, reference_instance

PRESET = """
    description: costs ${5
    set: {matching: exhaustive, matching.max_matchings: 1e4, weight_energy: [0.6, 0.3]}
    grid: {data_bits: "range(1e5,3e5,1e5)"}
    paired: [{n_helpers: [2, 5], n_rbs: [2, 3], n_trials: [7, 9]}]
    report: {x: data_bits}
"""


def test_the_defaults():
    made = plan("")
    (point,) = made.points
    names = [point.config[group]["name"] for group in ("scenario", "solver", "matching")]
    assert [*names, point.scheme.name] == ["paper", "ipca", "fs_urhsm", "noma_helper"]
    assert list(vars(point.request).values()) == [2, 2, 2, 2, (5e5, 5e5), (0.5, 0.5)]
    assert (point.objective, point.seed, point.n_trials, point.target_ci) == ("max", 0, 100, None)
    assert made.settings == RunSettings(Path("outputs/default"))


def test_every_setting_reaches_the_plan():
    made = plan(
        "n_trials=1e3 target_ci=0.01 min_trials=5e1 seed=7 objective=sum solver.max_iterations=1e1 "
        "output_dir=007 parallel=trials ray.address=ray://127.0.0.1:1 ray.n_actors=3 ray.wait_s=4 "
        "fail_fast=true trial_timeout_s=2"
    )
    (point,) = made.points
    counts = point.n_trials, point.min_trials, point.seed, point.solver.max_iterations
    assert counts == (1000, 50, 7, 10) and {type(count) for count in counts} == {int}
    assert (point.target_ci, point.objective) == (0.01, "sum")
    assert made.settings == RunSettings(Path("007"), "trials", "ray://127.0.0.1:1", 3, True, 2, 4)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("-m weight_energy=range(0.1,0.4,0.1)", [0.1, 0.2, 0.3]),
        ("weight_energy=range(1,0,-0.35) -m", [1, 0.65, 0.3]),
        ("-m weight_energy=0.5,5e-1,[0.5,0.5]", [0.5]),
        ("-m weight_energy=[0.6,0.3],[0.3,0.6]", [[0.6, 0.3], [0.3, 0.6]]),
        ("-m weight_energy=sort(1,0)", [0, 1]),
        ("weight_energy=1 ++weight_energy=0", [0]),
        ("weight_energy=0,1 hydra.mode=MULTIRUN", [0, 1]),
    ],
)
def test_the_values_of_an_axis(line, expected):
    assert [value for (value,) in values(line, "weight_energy")] == expected


def test_keys_follow_other_keys_at_each_point():
    assert values("-m n_ues=1,3", "n_helpers", "n_rbs") == [(1, 1), (3, 3)]
    assert values("-m n_helpers=4,5 n_rbs=${n_helpers}", "n_ues", "n_rbs") == [(2, 4), (2, 5)]
    assert values("data_bits=${scenario.bandwidth_hz}", "data_bits") == [(1e6,)]


def test_a_swept_n_trials_runs_the_most():
    assert [point.n_trials for point in plan("-m n_trials=3,9,5").points] == [9]


def test_paired_keys_form_one_axis():
    line = "-m n_helpers=2,5 seed=0,1 n_rbs=2,3 paired=[n_helpers,n_rbs]"
    expected = [(2, 2, 0), (2, 2, 1), (5, 3, 0), (5, 3, 1)]
    assert values(line, "n_helpers", "n_rbs", "seed") == expected
    assert values(f"{line} paired=seed,n_rbs", "n_helpers", "n_rbs", "seed") == expected[::3]


def test_a_key_applies_to_the_choices_that_have_it():
    line = "-m matching=glob([fs*,r*]) solver=ipca,ao solver.start=equal,random"
    assert values(f"{line} matching.margin=1e-3", "matching.margin", "solver.start") == [
        (margin, start) for margin in (1e-3, None) for start in (None, "equal", "random")
    ]


def test_a_preset_and_the_command_line_over_it():
    write("sweeps/mine.yaml", PRESET)
    keys = "data_bits", "n_helpers", "n_rbs"
    made = plan("sweep=mine")
    assert [point.n_trials for point in made.points] == [7, 9, 7, 9]
    assert (made.report, made.settings.output_dir) == ({"x": "data_bits"}, Path("outputs/mine"))
    assert made.points[0].search.max_matchings == 10_000
    assert made.points[0].request.weight_energy == (0.6, 0.3)
    assert values("sweep=mine", *keys) == [(1e5, 2, 2), (1e5, 5, 3), (2e5, 2, 2), (2e5, 5, 3)]
    line = "sweep=mine data_bits=9e5"
    assert values(f"{line} n_helpers=3,4", *keys) == [(9e5, 3, 2), (9e5, 4, 3)]
    assert values(f"{line} n_rbs=4", *keys) == [(9e5, 2, 4), (9e5, 5, 4)]
    assert len(plan(f"{line} paired=[]").points) == 4
    assert values(f"{line} matching=random", "matching.name") == [("random",)] * 2


def test_a_users_preset_comes_before_a_built_in_one():
    write("my conf/sweeps/fig7_helpers.yaml", "set: {seed: 5, scenario: {radius_m: 9}}")
    line = "--config-dir 'my conf' sweep=fig7_helpers"
    assert values(line, "seed", "scenario.radius_m") == [(5, 9)]


@pytest.mark.parametrize("name", preset_files())
def test_every_built_in_preset_plans(name):
    made = plan(f"sweep={name}")
    assert len(made.points) > 1 and made.settings.output_dir == Path("outputs", name)


def test_hydra_composes_a_users_configs(monkeypatch):
    monkeypatch.setenv("MARGIN", "0.25")
    write(
        "conf/matching/loose.yaml",
        "defaults: [fs_urhsm]\nmargin: ${oc.decode:${oc.env:MARGIN}}",
    )
    write("conf/scenario/own.yaml", "defaults: [paper]\nradius_m: ${oc.decode:${n_ues}00}")
    write(
        "conf/experiment/big.yaml",
        """\
        # @package _global_
        defaults: [override /matching: loose, override /scenario: own]
        n_servers: 3
        hydra: {mode: MULTIRUN, sweeper: {params: {n_ues: "3,4"}}}
        """,
    )
    keys = "n_servers", "scenario.radius_m", "matching.name", "matching.margin", "baseline.name"
    assert values("-cd conf +experiment=big baseline=fdma_helper,tdma_helper", *keys) == [
        (3, radius_m, "loose", 0.25, baseline)
        for radius_m in (300, 400)
        for baseline in ("fdma_helper", "tdma_helper")
    ]
    write("conf/main.yaml", "defaults: [config, _self_]\nseed: 8\nsolver: {tolerance: 0.5}")
    line = "-cd conf -cn main -m solver=ipca,ao"
    assert values(line, "seed", "solver.tolerance") == [(8, 0.5)] * 2


def test_a_file_sets_the_sizes_and_says_so(capsys):
    shutil.copy(REFERENCE_DIR / "unequal_tasks.json", "a.json")
    (point,) = plan("scenario=file scenario.path=a.json").points
    ues = reference_instance("unequal_tasks").ues
    assert point.config["data_bits"] == [ue.data_bits for ue in ues]
    assert (point.n_trials, capsys.readouterr().err) == (1, "")
    (same,) = plan("-m scenario=file scenario.path=a.json n_ues=7,8 n_trials=3").points
    assert (same.config_id, same.request, same.n_trials) == (point.config_id, point.request, 3)
    assert "ignores n_ues" in capsys.readouterr().err
    both = plan("-m scenario=paper,file scenario.path=a.json n_ues=7").points
    assert [(p.request.n_ues, p.n_trials) for p in both] == [(7, 100), (len(ues), 1)]


@pytest.mark.parametrize(
    "name", ["é 数据 (1).json", "a,b.json", "${x}.json", "it's [x]=y.json", "a\\b#.json"]
)
def test_paths_stay_as_typed(name):
    shutil.copy(REFERENCE_DIR / "one_server.json", name)
    quoted = name.replace("\\", "\\\\")
    made = plan(f'-m scenario=file "scenario.path={quoted}" "output_dir={quoted} out"')
    assert [point.config["scenario"]["path"] for point in made.points] == [name]
    assert replace(made.settings, output_dir=Path(f"{name} out")) == made.settings


@pytest.mark.parametrize("name", ["${seed}.json", "${oc.env:HOME}.json"])
def test_the_name_of_an_existing_file_is_no_interpolation(name):
    shutil.copy(REFERENCE_DIR / "one_server.json", name)
    assert values(f"scenario=file scenario.path={name}", "scenario.path") == [(name,)]


def test_resolvers_on_the_command_line_and_in_files(monkeypatch):
    monkeypatch.setenv("TASK", "7")
    monkeypatch.setenv("SCRATCH", "/scratch/é x")
    monkeypatch.setenv("SEARCH", "random")
    expected = config_id("seed=7 matching=random")
    assert config_id("seed=${oc.env:TASK} matching=${oc.env:SEARCH}") == expected
    line = "-m n_ues=${oc.env:TASK},${oc.env:UNSET,3} scenario.radius_m=${n_ues}00"
    assert values(line, "n_rbs", "scenario.radius_m") == [(7, 700), (3, 300)]
    write("conf/experiment/array.yaml", "# @package _global_\nseed: ${oc.env:TASK}")
    write("sweeps/array.yaml", "set:\n  seed: ${oc.env:TASK}")
    assert values("-cd conf +experiment=array", "seed") == values("sweep=array", "seed") == [(7,)]
    for line, directory in {
        "seed=${oc.env:TASK}": "outputs/seed-7",
        "-m hydra.sweep.dir=${oc.env:SCRATCH}/run": "/scratch/é x/run",
        "hydra.run.dir=runs/${now:%Y}/${seed}": f"runs/{date.today().year}/0",
        "output_dir=${hydra.job.name}-${hydra:runtime.choices.solver}": "nomamec-ipca",
    }.items():
        assert plan(line).settings.output_dir == Path(directory)


def test_an_experiment_sets_the_directory_in_hydras_way():
    write("conf/experiment/a.yaml", "# @package _global_\nhydra: {run: {dir: 'one/${n_ues}'}}")
    write("conf/experiment/b.yaml", "# @package _global_\nhydra: {run: {dir: r}, sweep: {dir: s}}")
    lines = {"a n_ues=3": "one/3", "a -m": "one/2", "b": "r", "b -m": "s", "b output_dir=x": "x"}
    for line, directory in lines.items():
        assert plan(f"-cd conf +experiment={line}").settings.output_dir == Path(directory)


def test_optimal_takes_the_exact_solver_unless_one_is_named():
    assert values("-m matching=fs_urhsm,optimal", "solver.name") == [("ipca",), ("exact",)]
    assert config_id("matching=optimal") == config_id("matching=optimal solver=exact")


def test_a_list_of_titles_needs_no_quotes():
    write(
        "sites.csv",
        "名称,经度,纬度\na,11.57,48.13\nb,11.58,48.14\nc,11.575,48.135\nd,11.572,48.138",
    )
    line = "scenario=sites scenario.servers=sites.csv scenario.users=sites.csv"
    line += " scenario.servers_columns=[经度,纬度] scenario.users_columns=[2,3]"
    line += " scenario.radius_m=2000"
    assert values(line, "scenario.servers_columns") == [(["经度", "纬度"],)]


def test_a_sweep_over_files(capsys):
    for name, source in {"é 1": "one_server", "2,3": "no_helpers", "copy": "one_server"}.items():
        shutil.copy(REFERENCE_DIR / f"{source}.json", f"{name}.json")
    line = """-m scenario=file "scenario.path='é 1.json','2,3.json'" """
    assert values(line, "scenario.path") == [("é 1.json",), ("2,3.json",)]
    assert len(plan("-m scenario=file 'scenario.path=é 1.json,copy.json'").points) == 1
    assert "runs once (at scenario.path='copy.json')" in capsys.readouterr().err


def test_hydras_usual_names_for_a_directory():
    write(
        "conf/experiment/both.yaml", "# @package _global_\noutput_dir: own\nhydra: {run: {dir: r}}"
    )
    for line, directory in {
        "-cd conf +experiment=both": "own",
        "seed=2 n_ues=3 hydra.run.dir=o/${hydra.job.override_dirname}": "o/n_ues=3,seed=2",
        "hydra.run.dir=o/${solver.name}_${matching.name}": "o/ipca_fs_urhsm",
    }.items():
        assert plan(line).settings.output_dir == Path(directory)
