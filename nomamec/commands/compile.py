"""Filling the cache of compiled kernels ahead of any run."""

import argparse
from collections.abc import Sequence
from signal import SIGINT

from nomamec.commands.refusal import refuse
from nomamec.model.console import print_line
from nomamec.model.errors import InputError


def main(arguments: Sequence[str]) -> int:
    argparse.ArgumentParser(
        prog="python -m nomamec compile",
        description="Compile the kernels of solver=exact and matching=optimal, for both "
        "objectives, so that no later run waits for them. They are kept under $NUMBA_CACHE_DIR, "
        "or else $XDG_CACHE_HOME or ~/.cache, for this kind of CPU.",
    ).parse_args(arguments)
    try:
        print(f"All kernels are compiled, in {_compile_all()}")
    except InputError as error:
        return refuse(error)
    except KeyboardInterrupt:
        print("Stopped. What has been compiled is kept; run the same command to go on.")
        return 128 + SIGINT
    return 0


def _compile_all() -> str:
    """Compile every kernel, and return the folder that holds them."""
    from nomamec.runner.warm_up import ALL_USES, compile_ahead, warm_up
    from nomamec.solvers.compiling.disk_cache import cache_dir, has_failed_to_save

    if folder := cache_dir():
        compile_ahead(*ALL_USES)
        warm_up(ALL_USES, print_line)
    if not folder or has_failed_to_save():
        raise InputError(
            "the compiled kernels cannot be saved; set NUMBA_CACHE_DIR to a folder of yours "
            "that has room"
        )
    return str(folder)
