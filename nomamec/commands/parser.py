"""What the commands that take flags have in common."""

import argparse
import signal
from collections.abc import Callable, Sequence
from functools import wraps
from typing import NoReturn

from nomamec.commands.refusal import refuse
from nomamec.model.errors import InputError

Main = Callable[[Sequence[str]], int]


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")


def refusing(main: Main) -> Main:
    """Bad input ends the command with one line, and Ctrl-C with none."""

    @wraps(main)
    def guarded(arguments: Sequence[str]) -> int:
        try:
            return main(arguments)
        except InputError as error:
            error.args = (one_line(error),)
            return refuse(error)
        except KeyboardInterrupt:
            return 128 + signal.SIGINT

    return guarded


def one_line(text: object) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
