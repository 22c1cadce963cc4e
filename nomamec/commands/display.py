"""What Hydra shows or saves about a command: --help, --cfg, --info and the .hydra folder."""

import textwrap
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.utils import get_args_parser
from omegaconf import OmegaConf

from nomamec.config.command import Command, first_choices, hydra_settings, read_grids
from nomamec.config.components import packaged
from nomamec.config.composition import GROUPS, one_line_errors
from nomamec.config.plan import Plan
from nomamec.config.planning import Planner
from nomamec.config.presets import preset_files, read_preset
from nomamec.config.values import plain, suggestion
from nomamec.model.errors import InputError

_HELP = """\
Monte Carlo sweeps for helper-assisted NOMA mobile edge computing. Each trial draws a network,
matches its UEs to helpers, servers and resource blocks, allocates power, time and CPU, and
stores the audited result in Parquet. The same command run again resumes.

usage: python -m nomamec.sweep [-m] [key=value ...]

Examples
  python -m nomamec.sweep -m n_helpers=2,5,10
  python -m nomamec.sweep sweep=fig7_helpers n_trials=20
  python -m nomamec.sweep -m solver=exact matching=fs_urhsm,optimal n_ues=4 n_trials=1e3
  python -m nomamec.sweep -m 'weight_energy=range(0.1,1,0.1)' scenario.radius_m=200
  python -m nomamec.sweep -m n_helpers=2,5 n_rbs=2,3 paired=n_helpers,n_rbs
  python -m nomamec.sweep scenario=file scenario.path=instance.json
  python -m nomamec.sweep -m matching=fs_urhsm,my_search.MySearch
  python -m nomamec.sweep -m n_helpers=2,5,10 ray.address=auto
  python -m nomamec.report outputs/n_helpers

Flags
  -m, --multirun    sweep over comma lists and range(start,stop,step)
  --cfg job         check the command and show every key of its first point; run nothing
  --config-dir DIR  add your own configs, presets (DIR/sweeps) and modules
  --hydra-help      Hydra's other flags

Groups
{groups}

Presets (sweep=NAME)
{presets}

Keys and defaults; --cfg job adds those of the chosen groups
{keys}"""


def show(command: Command) -> bool:
    """Serve a flag that shows something instead of running. False if there is none."""
    flags, composer = command.flags, command.composer
    if flags.help:
        print(_help(command))
    elif flags.cfg:
        print(_config_text(command), end="")
    elif flags.hydra_help:
        flags.overrides = []
        composer.hydra.hydra_help(None, get_args_parser(), flags)
    elif flags.shell_completion:
        with one_line_errors():
            composer.hydra.shell_completion(composer.config_name, flags.overrides)
    elif flags.info:
        preset, typed = read_grids(command)
        overrides = composer.overrides(first_choices(command, preset.grid.overridden_by(typed)))
        with one_line_errors():
            composer.hydra.show_info(flags.info, composer.config_name, overrides)
    else:
        return False
    return True


def _help(command: Command) -> str:
    options = command.composer.options
    presets = []
    for name, file in sorted(preset_files(command.folders).items()):
        with suppress(InputError):  # a broken preset is reported when it is used
            presets.append(f"  {name:<18}{read_preset(file, options).description}")
    defaults = (packaged("conf") / "config.yaml").read_text(encoding="utf-8")
    keys = defaults.partition("_self_\n\n")[2].partition("\nhydra:")[0]
    return _HELP.format(
        groups="\n".join(f"  {group:<18}{', '.join(options(group))}" for group in GROUPS),
        presets="\n".join(presets),
        keys=textwrap.indent(keys.rstrip(), "  "),
    )


def _config_text(command: Command) -> str:
    planner = Planner(command)
    plan = planner.plan()
    kind, package = command.flags.cfg, command.flags.package
    shown: Any = {} if kind == "job" else _hydra_config(planner, plan)
    shown |= {} if kind == "hydra" else _job_config(plan)
    for key in package.split(".") if package and package != "_global_" else ():
        known = shown if isinstance(shown, dict) else {}
        if key not in known:
            raise InputError(f"--package {package} is not in the config; {suggestion(key, known)}")
        shown = shown[key]
    head = f"# point 1 of {len(plan.points):,}, config_id {plan.points[0].config_id}\n"
    return head + _as_yaml(shown)


def _job_config(plan: Plan) -> dict[str, Any]:
    point, run = plan.points[0], plan.settings
    return point.config | {
        "n_trials": point.n_trials,
        "target_ci": point.target_ci,
        "min_trials": point.min_trials,
        "output_dir": str(run.output_dir),
        "parallel": run.parallel,
        "ray": {"address": run.ray_address, "n_actors": run.n_actors, "wait_s": run.ray_wait_s},
        "fail_fast": run.fail_fast,
        "trial_timeout_s": run.trial_timeout_s,
    }


def _hydra_config(planner: Planner, plan: Plan) -> dict[str, Any]:
    hydra: Any = OmegaConf.to_container(hydra_settings(planner.command, planner.grid))
    del hydra["help"], hydra["hydra_help"]
    hydra["run"]["dir"] = hydra["sweep"]["dir"] = str(plan.settings.output_dir)
    hydra["overrides"]["task"] = [f"{key}={text}" for key, text in planner.command.overrides]
    hydra["mode"] = "MULTIRUN" if planner.grid.swept else "RUN"
    hydra["runtime"] |= {"cwd": Path.cwd(), "output_dir": plan.settings.output_dir.absolute()}
    return {"hydra": hydra}


def save_hydra_files(planner: Planner, plan: Plan) -> None:
    """The three files that Hydra leaves for a job, here for the sweep's first point."""
    hydra = _hydra_config(planner, plan)
    files = {
        "config": _job_config(plan),
        "hydra": hydra,
        "overrides": hydra["hydra"]["overrides"]["task"],
    }
    if hydra["hydra"]["output_subdir"] is None:
        return
    # The manifest has all that they hold, so a full disk here is no reason to fail the run.
    with suppress(OSError):
        (folder := plan.settings.output_dir / ".hydra").mkdir(exist_ok=True)
        for name, content in files.items():
            (folder / f"{name}.yaml").write_text(_as_yaml(content), encoding="utf-8")


def _as_yaml(content: Any) -> str:
    return yaml.safe_dump(plain(content), sort_keys=False, allow_unicode=True)
