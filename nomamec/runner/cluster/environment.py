"""The driver's folder, import path and variables, for actors that were started with others."""

import os
import sys
from pathlib import Path
from typing import NamedTuple


def import_path() -> list[str]:
    """This process's `sys.path`, in a form that holds in any folder."""
    return [str(Path(entry).absolute()) for entry in sys.path]


class DriverEnvironment(NamedTuple):
    """What the actors of a private Ray take over from the driver before each sweep.

    variables: None stands for one that is no longer set.
    """

    folder: Path
    import_path: list[str]
    variables: dict[str, str | None]

    def apply(self) -> None:
        """Make it this process's own."""
        os.chdir(self.folder)
        rays_own = [entry for entry in sys.path if "thirdparty_files" in entry]
        sys.path[:] = dict.fromkeys(self.import_path + rays_own)
        for name, value in self.variables.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
