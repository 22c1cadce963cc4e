"""Write a run's instances, with the best stored solution and bound, for MATLAB or for training."""

from collections.abc import Sequence
from pathlib import Path

from nomamec.commands.parser import Parser, one_line, refusing
from nomamec.plugins.importing import allow_imports_from


@refusing
def main(arguments: Sequence[str]) -> int:
    given = vars(_parser().parse_args(arguments))
    from nomamec.exchange.export import MATLAB_SCRIPT, export_run

    allow_imports_from(given.pop("config_dir") or Path())
    files = export_run(**{key: value for key, value in given.items() if value is not None})
    for file in files:
        print(f"Wrote {one_line(file)}")
    for other in sorted(set(files[0].parent.glob(f"set*{files[0].suffix}")) - set(files)):
        print(f"Kept {one_line(other)}, which is yours; answering it too may repeat trials")
    if given["format"] != "npz":
        print(f"A MATLAB script to start from: {MATLAB_SCRIPT}")
    return 0


def _parser() -> Parser:
    parser = Parser(prog="python -m nomamec export", description=__doc__)
    add = parser.add_argument
    add("run_dir", metavar="RUN_DIR", help="the output_dir of a sweep, finished or not")
    add("folder", metavar="FOLDER", help="where to write a file for each set of instances")
    add("--format", choices=("mat", "npz"), help="default: mat")
    add("--max-file-mb", type=float, metavar="MB", help="split larger files (default: 2000)")
    add("--config-dir", type=Path, metavar="FOLDER", help="where a plug-in scenario's module lies")
    return parser
