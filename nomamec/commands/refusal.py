"""How a command ends on bad input."""

import os
import sys

from nomamec.model.errors import InputError

REFUSED = 2


def refuse(error: InputError) -> int:
    """Print the error on one line, and return the exit status."""
    if os.environ.get("HYDRA_FULL_ERROR") == "1":
        raise error
    print("error:", *str(error).splitlines(), file=sys.stderr)
    return REFUSED
