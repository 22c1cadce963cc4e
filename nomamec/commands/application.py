"""The Hydra application. Hydra makes its directory, calls its callbacks and launches its jobs.

A checked point reaches Hydra as a config of its own, since Hydra's grammar cannot spell all that
a command may: paths as typed, classes as choices, and keys that only their classes know.
"""

import os
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig

from nomamec.config.components import METHODS, TARGET, built_in_targets, packaged
from nomamec.config.composition import VERSION_BASE, Composer
from nomamec.config.interpolation import escaped
from nomamec.config.plan import Plan, Point
from nomamec.config.schema import RUN_KEYS, TRIAL_KEYS
from nomamec.config.values import plain
from nomamec.model.errors import InputError

FIRST, JOBS = "nomamec/first", "nomamec/job"


def run_hydra(
    composer: Composer,
    arguments: Sequence[str],
    first: dict[str, Any] | None = None,
    task: Callable[[DictConfig], Any] = lambda config: None,
    jobs: Sequence[dict[str, Any]] = (),
    errors: AbstractContextManager[None] | None = None,
) -> None:
    """`first` is laid over the composed config, and each of `jobs` over that for one job."""
    store, added = ConfigStore.instance().store, []
    if first is not None:
        store("point", escaped(plain(first)), FIRST, "_global_")
        added.append(f"+{FIRST}=point")
    for index, config in enumerate(jobs):
        store(f"point{index}", escaped(plain(config)), JOBS, "_global_")
    if jobs:
        added.append(f"+{JOBS}=choice({','.join(f'point{index}' for index in range(len(jobs)))})")
    config_path = str(packaged("conf"))
    program = "nomamec" if Path(sys.argv[0]).suffix != ".py" else "python -m nomamec"
    try:
        with (
            patch.object(sys, "argv", [program, *added, *arguments]),
            patch.dict(os.environ, HYDRA_FULL_ERROR="1"),  # Raise errors, and do not print them.
            composer.own_hydra(),
            errors or nullcontext(),
        ):
            application = hydra.main(config_path, composer.config_name or "config", VERSION_BASE)
            application(task)()
    except SystemExit as ended:
        if ended.code:
            raise InputError("Hydra refused the command, as it says above") from None


def directories(run_dir: Path) -> dict[str, Any]:
    hydra_keys: dict[str, Any] = {"run": {"dir": run_dir}, "sweep": {"dir": run_dir}}
    if "${" in str(run_dir.absolute()):  # Hydra would resolve it while saving its files.
        hydra_keys["output_subdir"] = None
    return {"hydra": hydra_keys}


def job_config(plan: Plan, point: Point) -> dict[str, Any]:
    """Every key of a point, resolved."""
    run = plan.settings
    classes = {
        group: {TARGET: built_in_targets(group).get(point.config[group]["name"])}
        | point.config[group]
        for group in METHODS
        if group != "baseline"  # a user's scheme has its class in its config, and a built-in none
    }
    return {
        **point.config,
        **classes,
        **{key: getattr(point, key) for key in TRIAL_KEYS},
        **{key: getattr(run, key) for key in RUN_KEYS if "." not in key},
        "ray": {"address": run.ray_address, "n_actors": run.n_actors, "wait_s": run.ray_wait_s},
        "shard": run.shard and str(run.shard),
        **directories(run.output_dir),
    }
