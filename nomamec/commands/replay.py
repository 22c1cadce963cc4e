"""Writing the instance of one row of a run as an instance file."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from nomamec.commands.refusal import refuse
from nomamec.config.replay import instance_of
from nomamec.files import instance_files
from nomamec.model.errors import InputError
from nomamec.plugins.importing import allow_imports_from


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m nomamec replay",
        description="Write the instance of one row of a run as an instance file.",
    )
    parser.add_argument("run_dir")
    parser.add_argument("config_id")
    parser.add_argument("trial", type=int)
    parser.add_argument("file", help="a name ending in .json, .yaml, .npz or .mat")
    parser.add_argument("--config-dir", type=Path, help="where a plug-in scenario's module lies")
    given = parser.parse_args(arguments)
    allow_imports_from(given.config_dir or Path())
    try:
        instance = instance_of(given.run_dir, given.config_id, given.trial)
        instance_files.write_instance(instance, given.file)
    except InputError as error:
        return refuse(error)
    print(f"wrote {given.file}")
    return 0
