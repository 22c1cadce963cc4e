"""Plans built by hand, and ways to compare the tables that they leave."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from nomamec.config.plan import Plan, Point, RunSettings
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.model.schemes import SCHEMES
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.protocol import Request
from tests.runner.plugins import AllLocal

KEYS = {
    "trials": ["config_id", "trial"],
    "ues": ["config_id", "trial", "ue"],
    "steps": ["config_id", "trial", "stage", "step"],
}


def point(n_helpers=2, weights=(0.5, 0.5), radius_m=500.0, sources=None, **fields):
    """A point whose id ignores the search, so that a faulty search can stand in for a sound one."""
    config = {
        "n_helpers": n_helpers,
        "weight_energy": list(weights),
        "scenario": {"name": "paper", "radius_m": radius_m},
        "solver": {"name": type(fields.get("solver", AllLocal())).__name__.lower()},
        "matching": {"name": "fs_urhsm"},
        "baseline": {"name": "noma_helper"},
    }
    identity = {"config": config, "sources": sources or {}}
    plain = Point(
        config_id=hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:12],
        config=config,
        identity=identity,
        scenario=PaperScenario(radius_m=radius_m),
        request=Request(2, n_helpers, 2, 2, (5e5, 5e5), weights),
        solver=AllLocal(),
        search=FsUrhsm(),
        scheme=SCHEMES["noma_helper"],
        objective="max",
        seed=0,
        n_trials=20,
        sources=sources or {},
    )
    return replace(plain, **fields)


def plan(run_dir, *points, parallel="none", **settings):
    return Plan(points, RunSettings(Path(run_dir), parallel, **settings), ("-m", "a=[1, 2]"))


def read(run_dir):
    """The tables by plain pandas, in order and without times, checked for torn or double trials."""
    tables = {}
    for name, key in KEYS.items():
        frame = pd.read_parquet(Path(run_dir) / name)
        assert not frame.duplicated(key).any()
        frame = frame.drop(columns="wall_s", errors="ignore")
        tables[name] = frame.sort_values(key, ignore_index=True)
    trials = tables["trials"].set_index(KEYS["trials"])
    ok = trials[trials.status == "ok"]
    assert tables["ues"].groupby(KEYS["trials"]).size().to_dict() == ok.n_ues.to_dict()
    with_steps = set(tables["steps"].set_index(KEYS["trials"]).index)
    assert set(ok.index) <= with_steps <= set(trials.index)
    return tables


def assert_same_rows(run_dir, expected_dir):
    found, expected = read(run_dir), read(expected_dir)
    assert len(expected["trials"]) > 0
    for name in KEYS:
        pd.testing.assert_frame_equal(found[name], expected[name], check_exact=True)
