"""`python -m nomamec.report`, the released spelling of `python -m nomamec report`."""

import sys

from nomamec import __main__ as program
from nomamec.commands.report import main

__all__ = ["main"]

if __name__ == "__main__":
    sys.exit(program.main(["report", *sys.argv[1:]]))
