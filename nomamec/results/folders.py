"""Finding the runs of a study.

A run is a directory with a manifest and three tables. A study's directory may be a run itself,
and may hold *jobs*: a run for each shard, or for each job of a Hydra launcher.
"""

import os
import re
from collections.abc import Container, Iterable
from pathlib import Path

from nomamec.model.errors import InputError
from nomamec.model.paths import FilePath, expanded

MANIFEST = "manifest.json"

Runs = FilePath | Iterable[FilePath]
"""One directory or several."""

_SHARD, _CONFIG_ID = r"shard-\d+-of-\d+", r"[0-9a-f]{16}"
_JOB_NAME = re.compile(rf"{_SHARD}|(?P<point>{_CONFIG_ID})(-{_SHARD})?")


def named_runs(runs: Runs) -> list[Path]:
    """The directories as given, each once."""
    is_one = isinstance(runs, str | os.PathLike) or not isinstance(runs, Iterable)
    paths: dict[str, Path] = {}
    for run in [runs] if is_one else runs:  # type: ignore[union-attr]
        if not isinstance(run, str | os.PathLike):
            raise InputError(f"a run is given as {type(run).__name__}; give its directory's path")
        paths.setdefault(os.path.realpath(expanded(run)), expanded(run))
    if not paths:
        raise InputError("no run is given; give the output_dir of at least one sweep")
    return list(paths.values())


def study_dirs(runs: Runs) -> list[Path]:
    """The directories to read. A folder that only holds runs stands for all of them."""
    found: list[Path] = []
    for path in named_runs(runs):
        children = [] if is_study(path) else _children(path)
        if inside := list(filter(is_study, children)):
            for child in children:
                _check_is_readable(child)
        found += inside or [path]
    return named_runs(found)


def is_run(folder: Path) -> bool:
    return os.path.exists(folder / MANIFEST)  # noqa: PTH110 (never raises)


def is_study(folder: Path) -> bool:
    return bool(jobs_in(folder)) or is_run(folder)


def jobs_in(study_dir: Path, config_ids: Container[str] | None = None) -> list[Path]:
    """The runs of the shards and of a launcher's jobs that are not merged yet.

    Read them before the directory's own tables: a merge removes a job only once its rows are
    there, so a reader that keeps this order misses none. `config_ids` leaves out a launcher's
    jobs for other points.
    """
    return [
        child
        for child in _children(study_dir)
        if (match := _JOB_NAME.fullmatch(child.name))
        and (config_ids is None or not match["point"] or match["point"] in config_ids)
        and is_run(child)
    ]


def check_jobs_are_readable(study_dir: Path) -> None:
    """Refuse a job that `jobs_in` cannot see, as its rows would be left out with no word."""
    for child in _children(study_dir):
        if _JOB_NAME.fullmatch(child.name):
            _check_is_readable(child)


def _check_is_readable(run: Path) -> None:
    """Refuse a folder that holds trials, or may hold them, but is not seen as a run."""
    try:
        # A run writes its manifest before its tables, and a merge takes both away at once.
        if (run / "trials").stat() and not is_run(run) and run.exists():
            raise InputError(f"{run} has no {MANIFEST}; run its command again, or move it away")
    except PermissionError as error:
        raise InputError(
            f"cannot read {run}: {error.strerror}; mend its permissions, or move it away"
        ) from None
    except OSError:
        pass


def spelt_runs(runs: Runs) -> str:
    """The directories, for a message."""
    return ", ".join(map(str, named_runs(runs)))


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(child for child in folder.iterdir() if not child.name.startswith("."))
    except OSError:
        return []
