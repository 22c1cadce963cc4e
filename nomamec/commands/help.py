"""`nomamec sweep --help`, and completion with the tab key."""

import os
import re
import sys
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from unittest.mock import patch

from hydra.core.config_store import ConfigStore

from nomamec.commands.application import run_hydra
from nomamec.config.command import read_flags
from nomamec.config.components import METHODS, Factory, built_in_targets, packaged
from nomamec.config.composition import GROUPS, Composer
from nomamec.config.presets import preset_files, read_preset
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
  python -m nomamec.sweep -m baseline=my_scheme.MyScheme baseline.dvfs=false,true
  python -m nomamec.sweep -m n_helpers=2,5,10 ray.address=auto
  python -m nomamec.sweep -m n_helpers=2,5,10 shard=0/8 output_dir=study
  python -m nomamec.report outputs/n_helpers

Flags
  -m, --multirun    sweep over comma lists and range(start,stop,step)
  --dry-run         list the points, what is stored and what is left; write nothing
  --cfg job         check the command and show every key of its first point; run nothing
  --config-dir DIR  add your own configs, presets (DIR/sweeps) and modules
  --hydra-help      Hydra's other flags

Groups
{groups}

Presets (sweep=NAME)
{presets}

Keys and defaults; --cfg job adds those of the chosen groups
{keys}"""

# Hydra's own script serves the command `nomamec`, but of Python's only `python FILE`.
_FOR_PYTHON_M = """
nomamec_completion() {
    [[ $COMP_LINE == *" -m nomamec"* ]] || return
    local choices=$(COMP_LINE=$COMP_LINE "${COMP_WORDS[0]}" -m nomamec -sc query=bash)
    COMPREPLY=($(compgen -W "$choices" -- "${COMP_LINE##* }"))
}
complete -o nospace -o default -F nomamec_completion python python3"""


def help_text(composer: Composer) -> str:
    presets = []
    for name, file in sorted(preset_files(composer.folders).items()):
        with suppress(InputError):  # a broken preset is reported when it is used
            presets.append(f"  {name:<18}{read_preset(file, composer.options).description}")
    defaults = (packaged("conf") / "config.yaml").read_text(encoding="utf-8")
    keys = defaults.partition("_self_\n\n")[2].partition("\nhydra:")[0]
    return _HELP.format(
        groups="\n".join(f"  {group:<18}{', '.join(composer.options(group))}" for group in GROUPS),
        presets="\n".join(presets),
        keys=textwrap.indent(keys.rstrip(), "  "),
    )


def complete(request: Sequence[str]) -> int:
    """Hydra completes the last word, once it knows the presets and the classes' keys."""
    line = re.sub(r"^.*?nomamec\S*( +sweep\b)?", "", os.environ.get("COMP_LINE", ""))
    *before, last = re.split(" +", f" {line}")
    try:
        flags = read_flags([word for word in before if word])
        composer = Composer(flags.config_dir, flags.config_name)
    except InputError:  # such as a flag whose value is still being typed
        return 0
    if last.startswith("-"):
        return 0
    for name in preset_files(composer.folders):
        ConfigStore.instance().store(name, {}, "sweep")
    keys: dict[str, Any] = {"paired": None}
    for group in METHODS if "." in last else ():
        named = [word.partition("=")[2] for word in before if word.startswith(f"{group}=")]
        for choice in named[-1].split(",") if named else built_in_targets(group):
            with suppress(InputError):
                keys.setdefault(group, {}).update(dict.fromkeys(Factory(group, choice).keys))
    is_python = sys.argv[0].endswith(".py")
    ConfigStore.instance().store("keys", keys, "hydra/nomamec", "_global_")
    with (
        patch.dict(os.environ, COMP_LINE=f"nomamec +hydra/nomamec=keys {last}"),
        patch.object(sys, "argv", ["nomamec"]),
    ):
        run_hydra(composer, ["--shell-completion", *request])
    if is_python and request[:1] in (["install=bash"], ["install=zsh"]):
        print(_FOR_PYTHON_M)
    return 0
