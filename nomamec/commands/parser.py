"""What the commands that take flags have in common."""

import argparse
import os
import signal
import sys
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
    """Bad input ends the command with one line, and Ctrl-C or a closed pipe with none."""

    @wraps(main)
    def guarded(arguments: Sequence[str]) -> int:
        try:
            status = main(arguments)
            print(end="", flush=True)
            return status
        except BrokenPipeError:  # Python would complain once more as it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except InputError as error:
            error.args = (one_line(error),)
            return refuse(error)
        except KeyboardInterrupt:
            return 128 + signal.SIGINT

    return guarded


def one_line(text: object) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
