"""`python -m nomamec COMMAND`, also installed as `nomamec`."""

import atexit
import gc
import sys
from collections.abc import Sequence
from importlib import import_module

COMMANDS = {
    "sweep": ("nomamec.commands.sweep", "run a sweep, or resume it"),
    "status": ("nomamec.commands.status", "show how far a run has come, and the time left"),
    "merge": ("nomamec.commands.merge", "make one plain run of shards, or of several runs"),
    "report": ("nomamec.commands.report", "draw a run's figures and write its tables"),
    "export": ("nomamec.commands.export", "write a run's instances for MATLAB or for training"),
    "score": ("nomamec.commands.score", "audit answers computed elsewhere, and add them to a run"),
    "replay": ("nomamec.commands.replay", "write the instance of one row as an instance file"),
    "compile": ("nomamec.commands.compile", "compile the exact kernels now, for all later runs"),
}
"""{name: (the module with its `main`, what it does)}. Only the chosen one is imported."""


class _WithoutPandas:
    """Hides pandas from PyArrow, whose import of it would be half the start-up of `status`."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def main(arguments: Sequence[str] | None = None) -> int:
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in ("-sc", "--shell-completion"):  # The shell asks the bare program.
        name, rest = "sweep", [name, *rest]
    if name == "status" and arguments is None:  # The process is the command's own.
        sys.meta_path.insert(0, _WithoutPandas())
    if name in COMMANDS:
        atexit.register(gc.freeze)  # Or Python ends with a second of pointless garbage collection.
        return import_module(COMMANDS[name][0]).main(rest)
    if name in ("-h", "--help"):
        print("usage: nomamec COMMAND [--help] ...\n")
        print(*(f"  {key:<8}{purpose}" for key, (_, purpose) in COMMANDS.items()), sep="\n")
        return 0
    print(f"error: {name!r} is not a command; start with {', '.join(COMMANDS)}", file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main())
