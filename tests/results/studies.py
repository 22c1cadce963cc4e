"""Small studies built without Hydra, and ways to look at them."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from nomamec.config.sharding import sharded
from nomamec.results.commit import commit
from nomamec.results.load import load_table
from nomamec.results.parquet import read_file
from nomamec.results.shards import Shard
from nomamec.runner.driver import run_plan
from tests.runner.plans import KEYS, plan, point, read


def small(n_helpers=2, n_trials=6, **fields):
    """A point with all the keys that bear on a trial's cost."""
    made = point(n_helpers, n_trials=n_trials, **fields)
    return replace(made, config=made.config | {"objective": "max", "n_ues": 2})


def run_shard(study, shard, *points):
    return run_plan(sharded(plan(study, *points), Shard.parse(shard)))


def loaded(runs):
    """The tables as `load_table` gives them, in the form of `plans.read`."""
    frames = {name: load_table(runs, name).drop(columns="wall_s", errors="ignore") for name in KEYS}
    return {name: frames[name].sort_values(key, ignore_index=True) for name, key in KEYS.items()}


def assert_loads_as(runs, expected):
    """`expected` is a plain run, or its tables."""
    found, expected = loaded(runs), expected if isinstance(expected, dict) else read(expected)
    assert len(expected["trials"]) > 0
    for name in KEYS:
        one, other = (t[name].drop(columns="config", errors="ignore") for t in (found, expected))
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def contents(folder):
    """Every name under the folder, with its time of change and its bytes."""
    paths = [Path(folder), *Path(folder).rglob("*")]
    return {p: (p.lstat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in paths}


def rewrite(run_dir, table, column, change):
    """Put `change(values)` into a column of a run that has one part."""
    name = "part-000000.parquet"
    rows = pa.concat_tables(read_file(run_dir / table / name, table))
    place = rows.schema.get_field_index(column)
    values = pa.array(change(rows[column].to_numpy()), rows[column].type)
    commit(run_dir, {(table, name): [rows.set_column(place, column, values)]})
