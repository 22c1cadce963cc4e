"""A user's scheme in searches, sweeps, stored runs and replay."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import nomamec
from nomamec import GroupSolution, InputError
from nomamec.config import make_plan
from nomamec.config.baselines import scheme_from
from nomamec.matching.exhaustive import all_matchings
from nomamec.runner.driver import run_plan
from nomamec.schemes import HelperAssisted, SharedBand, UplinkNoma
from tests import own_schemes
from tests.own_schemes import WholeTasks

SEARCHES = [
    "fs_urhsm",
    "random",
    "strongest",
    "greedy",
    "gale_shapley",
    {"name": "annealing", "n_steps": 20},
    {"name": "genetic", "population": 4, "n_generations": 3},
]


class Crowded:
    """A closed form: a UE waits for all of its server's UEs, and sends to its helper on RB 0."""

    uses_rbs = False

    def formulate(self, group):
        for ue in group.ues:
            ue.finishes(len(group.ues) * 1e9 / group.server_cpu_hz + ue.snr_helper_per_w**-0.5)


@pytest.mark.parametrize("objective", ["max", "sum"])
def test_every_search_sees_whole_servers_when_there_are_no_rbs(objective):
    instance = nomamec.draw_instance(3, 3, 2, 1)
    problem = nomamec.Problem(instance, scheme_from(Crowded()), objective)

    def by_hand(matching):
        servers = [unit.server for unit in matching]
        edts = [
            0.5 * servers.count(server) * 1e9 / instance.servers[server].cpu_hz
            + 0.5 * (instance.gain_helper[ue, helper, 0] / instance.noise_w) ** -0.5
            for ue, helper, server, *_ in matching
        ]
        return max(edts) if objective == "max" else sum(edts)

    values = {}
    for search in ["exhaustive", *SEARCHES]:
        result = nomamec.solve(instance, None, search, Crowded(), objective)
        values[str(search)] = result.medt if objective == "max" else result.sum_edt
        assert values[str(search)] == pytest.approx(by_hand(result.matching))
        assert {unit.rb for unit in result.matching} == {None} and result.lower_bound is None
    assert values["exhaustive"] == pytest.approx(min(map(by_hand, all_matchings(problem))))
    stable = nomamec.solve(instance, None, "fs_urhsm", Crowded(), objective).matching
    assert min(map(by_hand, nomamec.neighbours(problem, stable))) > by_hand(stable) * (1 - 1e-4)


def sweep(*arguments):
    summary = run_plan(make_plan([*arguments, "matching=strongest", "output_dir=run"]))
    return summary, nomamec.load("run")


def test_a_class_in_a_file_is_swept_stored_resumed_and_replayed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(own_schemes.__file__, "swept_schemes.py")
    command = "-m", "baseline=swept_schemes.WholeTasks", "baseline.backhaul_s=0.005,1"
    _, trials = sweep(*command, "n_trials=2", "parallel=none")
    assert set(trials.solver) == {"nlp"} and set(trials.baseline) == {"whole_tasks"}
    assert set(trials.message) == {"nlp is a local method, and gives no bound"}
    assert trials.lower_bound.isna().all()

    ues = nomamec.load_table("run", "ues").merge(
        trials[["config_id", "trial", "baseline.backhaul_s"]]
    )
    assert (ues.place == "server").eq(ues["baseline.backhaul_s"] < 0.1).all()
    assert ues.local_hz.notna().eq(ues.place == "local").all()
    assert ues.server_cpu_hz.notna().eq(ues.place == "server").all()
    assert len(pd.read_parquet("run/ues")) == len(ues)

    row = trials.iloc[1]
    assert nomamec.replay("run", row.config_id, row.trial).medt == row.medt
    rows = ues[(ues.config_id == row.config_id) & (ues.trial == row.trial)]
    instance = nomamec.instance_of("run", row.config_id, row.trial)
    assert nomamec.audit(instance, rows, rows, WholeTasks()).medt == row.medt

    _, again = sweep(*command, "n_trials=2", "parallel=none")
    pd.testing.assert_frame_equal(again, trials)
    source = Path("swept_schemes.py")
    source.write_text(source.read_text().replace("ue.priority = ", "ue.priority = 2 * "))
    with pytest.raises(InputError, match="changed since the run"):
        nomamec.replay("run", row.config_id, row.trial)
    with pytest.warns(UserWarning, match="left out"):
        _, edited = sweep(*command, "n_trials=2", "parallel=none")
    assert set(edited.config_id).isdisjoint(trials.config_id)
    assert (edited.medt > trials.medt).all()


def test_each_scheme_gets_its_default_solver_and_stores_the_helpers_energy(tmp_path):
    axes = {"baseline": ["noma_helper", HelperAssisted(), SharedBand, Crowded()]}
    trials = nomamec.run_sweep(
        axes, matching="strongest", n_trials=1, parallel="none", output_dir=tmp_path
    )
    assert list(trials.solver) == ["ipca", "nlp", "nlp", "nlp"]
    assert trials.medt[1] == pytest.approx(trials.medt[0], rel=1e-4)
    ues = nomamec.load_table(tmp_path, "ues")
    sums_j = ues.groupby("config_id", sort=False).helper_energy_j.sum(min_count=1)
    assert list(trials.sum_helper_energy_j) == pytest.approx(list(sums_j), nan_ok=True)
    assert sums_j.iloc[0] > 0.1 and sums_j.iloc[2] == 0 and pd.isna(sums_j.iloc[3])


def test_actors_give_the_rows_of_one_process_for_a_scheme_that_has_no_file(tmp_path):
    class Slower(UplinkNoma):
        def formulate(self, group):
            super().formulate(group)
            group.ues[0].spends(0.01)

    runs = [
        nomamec.run_sweep(
            baseline=Slower(), n_ues=3, n_trials=2, parallel=mode, output_dir=tmp_path / mode
        )
        for mode in ("none", "candidates")
    ]
    assert set(runs[0].status) == {"ok"}
    pd.testing.assert_frame_equal(*(run.drop(columns="wall_s") for run in runs))


def test_a_users_solver_returns_dicts_and_the_groups_variables_apart():
    class AllLocal:
        def allocate(self, problem, group):
            own = {
                "power_server_w": 1e-9,
                "share_server": 0,
                "share_local": 1,
                "server_cpu_hz": 1e6,
            }
            return GroupSolution([own] * len(group), shared={"tx_server_s": 1e-3})

    instance = nomamec.draw_instance()
    result = nomamec.solve(instance, AllLocal(), baseline=UplinkNoma())
    assert result.medt == pytest.approx(nomamec.solve(instance, baseline="local_only").medt)
    assert result.allocation[1]["tx_server_s"] == 1e-3


def test_a_glob_of_solvers_is_what_it_was_and_takes_a_users_nlp(tmp_path):
    def solvers(*more):
        plan = make_plan(["-m", "solver=glob(*)", *more])
        return {
            point.config["solver"]["name"]: type(point.solver).__name__ for point in plan.points
        }

    assert set(solvers()) == {"ao", "exact", "ipca"}
    (tmp_path / "solver").mkdir()
    (tmp_path / "solver" / "nlp.yaml").write_text("_target_: my_nlp.Mine\n")
    (tmp_path / "my_nlp.py").write_text("class Mine:\n    def allocate(self, p, g): ...\n")
    assert solvers("--config-dir", str(tmp_path))["nlp"] == "Mine"
    plan = make_plan(["baseline=nomamec.schemes.SharedBand", "--config-dir", str(tmp_path)])
    assert type(plan.points[0].solver).__name__ == "Nlp"


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["baseline.dvfs=true"], "a built-in scheme has no keys"),
        (["baseline=nomamec.schemes.HelperAssisted", "baseline.dfvs=true"], "baseline.dvfs"),
        (["baseline=nomamec.schemes.SharedBand", "baseline.name=binary"], "a built-in's"),
        (["baseline=nomamec.schemes.SharedBand", "n_rbs=0"], "set n_rbs to 1 or more"),
        (["baseline=nomamec.schemes.SharedBand", "matching=optimal"], "matching=exhaustive"),
        (["baseline=nomamec.schemes.SharedBand", "solver.n_starts=0"], "give 1 or more"),
    ],
)
def test_bad_commands_are_refused_before_the_sweep(arguments, advice):
    with pytest.raises(InputError, match=advice):
        make_plan(arguments)
