"""Merging a directory's jobs, and other runs, into one plain run.

The order of the steps makes a kill or a full disk harmless. First the manifest takes in the new
points. Then one commit adds the rows. Only then are the jobs removed, each by one rename. A trial
that is in two places meanwhile counts once, as in any study.
"""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from nomamec.files.stored_inputs import FOLDER as INPUTS_FOLDER
from nomamec.model.errors import InputError
from nomamec.model.paths import FilePath, expanded
from nomamec.results.commit import WORK_FOLDER
from nomamec.results.files import explain_disk_errors, locked, patiently
from nomamec.results.folders import MANIFEST, is_run, is_study, jobs_in, study_dirs
from nomamec.results.heartbeat import writer_of
from nomamec.results.manifest import Manifest, read_manifest, run_holding, write_manifest
from nomamec.results.schema import SCHEMAS
from nomamec.results.store import Store
from nomamec.results.study import Study
from nomamec.results.versions import labelled_configs

LOGS_FOLDER = "logs"
DISAGREEING_FOLDER = "disagreeing"
_REMOVING_FOLDER = ".removing"


class Merged(NamedTuple):
    """What a merge did.

    n_trials: in the merged run. n_added: those of them that came from the other runs.
    """

    n_trials: int
    n_added: int
    n_runs: int
    warnings: list[str]


def merge(target: FilePath, sources: Sequence[FilePath] = ()) -> Merged:
    """Make `target` one plain run of its own rows, those of its jobs, and those of `sources`.

    Its jobs are removed. The sources are only read.
    """
    target = expanded(target)
    if run_dir := run_holding(target):
        raise InputError(f"{target} lies in a table of the run {run_dir}; give another target")
    # A pattern such as runs/* takes in the target when the command is repeated.
    others = [run for run in (study_dirs(sources) if sources else ()) if not _is_same(run, target)]
    if not others and not is_study(target) and study_dirs(target) != [target]:
        raise InputError(
            f"{target} holds runs, but no shards; name a target, as in merge all {target}"
        )
    read_manifest(others or target)  # Refuse a wrong path before anything is created.
    _refuse_if_running(target)  # Its lock may not reach across machines.
    with locked(target):
        return merge_locked(target, others)


def merge_locked(target: Path, sources: Sequence[Path] = ()) -> Merged:
    """As `merge`, for a caller that holds the target's lock."""
    warnings: list[str] = []
    jobs = [job for job in jobs_in(target) if not any(_is_same(job, run) for run in sources)]
    for job in jobs:
        _refuse_if_running(job)
    states = {job: _settle(job, warnings.append) for job in jobs}
    manifest = read_manifest([target, *sources] if is_study(target) else sources)
    write_manifest(target, manifest)
    store = Store(target)
    for _ in store.scan(warnings.append):  # It checks and migrates the target's own files.
        pass
    study = Study([target, *sources])
    disagreements = study.disagreements()
    n_added = study.n_trials(beyond_first=True)
    new: dict[str, Iterable[pa.Table]] = {t: study.rows_beyond_first(t) for t in SCHEMAS if n_added}
    with explain_disk_errors(target):
        _copy_inputs(study.runs[1:], target)
    store.absorb(new, study.is_from_first)
    if sources:  # A live one may have begun further points since the manifest was written.
        write_manifest(target, manifest := read_manifest([target, *sources]))
    warnings += [*_about_versions(manifest), *disagreements.sentences()]
    with explain_disk_errors(target):
        _flush_folders(target)
        for job, state in states.items():
            if job in disagreements.runs_concerned:
                if _move(job, state, folder := _free_name(target / DISAGREEING_FOLDER / job.name)):
                    warnings.append(f"The rows of {job} are also kept in {folder}.")
            else:
                _move(job, state, _free_name(target / _REMOVING_FOLDER / job.name))
    clear_merged_jobs(target)
    if left := [job.name for job in jobs_in(target)]:
        warnings.append(f"These stay in {target}, and load reads them too: {', '.join(left)}.")
    n_runs = sum(is_run(run) for run in study.runs[1:] if run not in states) + len(states)
    return Merged(study.n_trials(), n_added, n_runs, warnings)


def clear_merged_jobs(target: Path) -> None:
    """Delete the tables of the jobs that were merged, and keep their other files in `logs/`."""
    if not (removing := target / _REMOVING_FOLDER).is_dir():
        return
    with explain_disk_errors(target):
        for job in sorted(removing.iterdir()):
            if job.is_symlink():  # The files behind it are not the study's own.
                job.unlink()
                continue
            for name in (*SCHEMAS, WORK_FOLDER):
                with suppress(FileNotFoundError):
                    shutil.rmtree(job / name)
            (job / MANIFEST).unlink(missing_ok=True)
            (target / LOGS_FOLDER).mkdir(exist_ok=True)
            job.rename(_free_name(target / LOGS_FOLDER / job.name))
        removing.rmdir()


def _refuse_if_running(run_dir: Path) -> None:
    if writer := writer_of(run_dir):
        where = f" on {writer.host}" if writer.host else ""
        raise InputError(
            f"another command is writing to {run_dir}{where}; wait for it or stop it. "
            "load, report and status need no merge"
        )


def _settle(job: Path, notify: Callable[[str], None]) -> bytes:
    """Finish a killed job's last save and set its damaged files aside. Returns its state."""
    with locked(job):
        read_manifest(job)  # The files of a later format must not be taken for damaged.
        Store(job).set_aside_damage(notify)
        return _state_of(job)


def _state_of(job: Path) -> bytes:
    """Changes whenever a command starts in the job, as each first enters its manifest."""
    return hashlib.sha256((job / MANIFEST).read_bytes()).digest()


def _move(job: Path, state: bytes, destination: Path) -> bool:
    """Take a job out of the study, unless a command has started in it since it was read."""
    destination.parent.mkdir(exist_ok=True)
    try:
        with locked(job):
            if _state_of(job) != state:
                return False
            if os.name == "posix":
                job.rename(destination)
                return True
    except InputError:
        return False
    # Windows renames no folder that holds an open file: neither our lock, nor a new writer's.
    patiently(lambda: job.rename(destination))
    return True


def _copy_inputs(runs: Sequence[Path], target: Path) -> None:
    """Copy the inputs that runs keep of their own. Each file is named by its content."""
    for file in (file for run in runs for file in (run / INPUTS_FOLDER).glob("[!.]*")):
        if file.is_file() and not (copy := target / INPUTS_FOLDER / file.name).exists():
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(file, draft := copy.with_name(f".{copy.name}"))
            draft.replace(copy)


def _about_versions(manifest: Manifest) -> list[str]:
    current = {c: entry for c, entry in manifest["configs"].items() if not entry["superseded"]}
    return labelled_configs(current)[1]


def _flush_folders(run_dir: Path) -> None:
    """Have the renames on the disk before the jobs go, in case the power fails."""
    for folder in (*(run_dir / table for table in SCHEMAS), run_dir):
        with suppress(OSError):  # Not every system can.
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.{n}") if n else path for n in count())
    return next(name for name in names if not os.path.lexists(name))


def _is_same(first: Path, second: Path) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)
