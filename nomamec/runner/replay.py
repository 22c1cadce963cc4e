"""The released path of `python -m nomamec replay`, and of its functions."""

import sys

from nomamec.commands.replay import main
from nomamec.config.replay import instance_of, replay

__all__ = ["instance_of", "main", "replay"]

if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
