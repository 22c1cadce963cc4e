"""The command that resumes a run, quoted for the user's shell."""

import re
import shlex
import sys
from collections.abc import Sequence

_PROGRAM = "python -m nomamec.sweep"


def resume_lines(arguments: Sequence[str], platform: str = sys.platform) -> list[str]:
    """The lines to print for the sweep command with these arguments.

    On Windows one line serves cmd and PowerShell, unless PowerShell would expand part of it.
    """
    if platform != "win32":
        return [" ".join([_PROGRAM, *map(shlex.quote, arguments)])]
    for_both = " ".join([_PROGRAM, *map(_double_quoted, arguments)])
    if not re.search("[$`]", for_both):
        return [for_both]
    literal = ["'" + argument.replace("'", "''") + "'" for argument in arguments]
    return [for_both, "or in PowerShell:", " ".join([_PROGRAM, *literal])]


def _double_quoted(argument: str) -> str:
    if re.fullmatch(r"-*\w[\w-]*|[\w+][\w+=./:\\-]*", argument):
        return argument
    # Backslashes are special only before a quote. A doubled quote keeps cmd inside the text.
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", argument) + '"'
