"""Writes a run's instances as arrays whose first axis is the trial, for MATLAB and training."""

import json
import math
import os
import re
import tempfile
from collections.abc import Collection, Iterator
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import Any

import numpy as np

from nomamec.exchange.block_writers import BLOCK_BYTES, MAX_MAT_BYTES, WRITERS, NpzWriter
from nomamec.exchange.goals import Goal
from nomamec.exchange.labels import label_columns, labels
from nomamec.exchange.own_files import MARK, is_export, stamp
from nomamec.exchange.sets import InstanceSet, instance_sets, variable_name
from nomamec.model.errors import InputError
from nomamec.model.instance import Helper, Instance, Positions, Server, Ue
from nomamec.model.paths import FilePath, expanded
from nomamec.results.files import patiently
from nomamec.results.manifest import run_holding

MAX_FILE_MB = 2000
MATLAB_SCRIPT = Path(__file__).with_name("match_by_gain.m")

_NODES: dict[str, Any] = {"ues": Ue, "helpers": Helper, "servers": Server}
_PREFIX = re.compile(r"[A-Za-z]\w{,29}", re.ASCII)  # which leaves room in MATLAB's 63 characters
_MAX_TRIALS_IN_BLOCK = 2000  # Small instances weigh more as objects than as numbers.
_MAX_KEYS_IN_NAME = 80  # characters
_HEADER_BYTES = 3000  # Bounds the headers of a dozen variables, such as one goal's labels.

_Columns = dict[Goal, dict[str, type]]


def export_run(
    run_dir: FilePath, folder: FilePath, format: str = "mat", max_file_mb: float = MAX_FILE_MB
) -> list[Path]:
    """Write a file for each set of instances, or several for a large one, and return the paths.

    They replace the folder's earlier export in this format, once all of them are written. Any other
    file stays, and one that is in the way is refused.
    """
    if format not in WRITERS:
        raise InputError(f"the format {format} is unknown; choose {' or '.join(WRITERS)}")
    if not 0 < max_file_mb < math.inf:
        raise InputError(f"the largest file is {max_file_mb} MB; give a positive number")
    max_bytes = min(1e6 * max_file_mb, MAX_MAT_BYTES if format == "mat" else math.inf)
    sets, folder = [s for s in instance_sets(run_dir) if s.trials.size], expanded(folder)
    if run_holding(folder):
        raise InputError(f"{folder} holds a table of a run; export to another folder")
    firsts = {instances: instances.draw(int(instances.trials[0])) for instances in sets}
    columns = {goal: label_columns(run_dir, goal) for s in sets for goal in s.goals}
    parts = {
        f"{stem}.{format}": (instances, trials)
        for instances, first in firsts.items()
        for stem, trials in _parts(instances, first, columns, max_bytes)
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _earlier_exports(folder, format, parts)  # to refuse before the work
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as draft:
            for name, (instances, trials) in parts.items():
                with tempfile.TemporaryFile(dir=draft) as temporary:
                    writer = WRITERS[format](temporary)
                    _append_trials(writer, instances, trials, firsts[instances])
                    _append_labels(writer, run_dir, instances, columns, trials, firsts[instances])
                    with Path(draft, name).open("wb") as file:
                        writer.write(file, _constants(instances))
                stamp(Path(draft, name))
            earlier = _earlier_exports(folder, format, parts)
            for name in parts:
                patiently(partial(Path(draft, name).replace, folder / name))
        for stale in earlier.keys() - parts:
            patiently(earlier[stale].unlink)
    except OSError as error:
        raise InputError(
            f"cannot write to {error.filename2 or folder} ({error.strerror}); "
            "free some space, close the files there, or export to another folder"
        ) from None
    return [folder / name for name in parts]


def _parts(
    instances: InstanceSet, first: Instance, columns: _Columns, max_bytes: float
) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the trials of each file that a set is split into."""
    n_labels = sum(3 + first.n_ues * len(columns[goal]) for goal in instances.goals)
    header_bytes = _HEADER_BYTES * (3 + sum(len(columns[g]) // 20 + 1 for g in instances.goals))
    trial_bytes = _n_bytes(first) + 8 * (1 + n_labels)
    size = max(1, int((max_bytes - header_bytes) // trial_bytes))
    starts = range(0, len(instances.trials), size)
    for number, start in enumerate(starts, start=1):
        part = f"_part{number:0{len(str(len(starts)))}}" if len(starts) > 1 else ""
        yield _stem(instances) + part, instances.trials[start : start + size]


def _stem(instances: InstanceSet) -> str:
    """A set's file name. Its number makes it unique, so the keys may be cut and cleaned."""
    keys = re.sub(r"[^\w.=,+-]+", "_", str(instances).replace(" ", ","), flags=re.ASCII)
    return f"set{instances.number}_{keys[:_MAX_KEYS_IN_NAME]}".rstrip("_.,")


def _append_trials(
    writer: NpzWriter, instances: InstanceSet, trials: np.ndarray, first: Instance
) -> None:
    """Give the writer the instances of these trials."""
    writer.append("trial", trials)
    size = min(max(1, BLOCK_BYTES // _n_bytes(first)), _MAX_TRIALS_IN_BLOCK)
    for start in range(0, len(trials), size):
        block = [instances.draw(trial) for trial in trials[start : start + size].tolist()]
        for trial, instance in zip(count(start), block):
            if _shapes(instance) != _shapes(first):
                raise InputError(
                    f"trial {trials[trial]} differs in size from trial {instances.trials[0]}, so "
                    "they fit no one array; write single instances with `python -m nomamec replay`"
                )
        for name, array in _columns(block).items():
            writer.append(name, array)


def _append_labels(
    writer: NpzWriter,
    run_dir: FilePath,
    instances: InstanceSet,
    columns: _Columns,
    trials: np.ndarray,
    first: Instance,
) -> None:
    taken: set[str] = set()
    for goal, prefix in _prefixes(instances).items():
        for label, array in labels(run_dir, goal, columns[goal], trials, first.n_ues):
            # A user's names may differ only in letters that MATLAB lacks.
            stem = variable_name(prefix + label)
            names = chain([stem], (f"{stem[:58]}_{number}" for number in count(2)))
            taken.add(name := next(name for name in names if name not in taken))
            (writer.add_texts if array.dtype == object else writer.append)(name, array)


def _prefixes(instances: InstanceSet) -> dict[Goal, str]:
    """What stands before each goal's labels: nothing for the first, then its name or its place."""
    names = [f"{goal.baseline}_{goal.objective}_" for goal in instances.goals]
    prefixes = [
        name if _PREFIX.fullmatch(name) and names.count(name) == 1 else f"goal{place}_"
        for place, name in enumerate(names)
    ]
    return dict(zip(instances.goals, ["", *prefixes[1:]], strict=True))


def _shapes(instance: Instance) -> tuple:
    return instance.gain_helper.shape, instance.gain_server.shape, instance.positions is None


def _n_bytes(instance: Instance) -> int:
    return sum(array.nbytes for array in _columns([instance]).values())


def _columns(block: list[Instance]) -> dict[str, np.ndarray]:
    """The flat columns of an instance file."""
    whole = ("bandwidth_hz", "noise_w", "capacitance", "gain_helper", "gain_server")
    columns = {name: np.array([getattr(instance, name) for instance in block]) for name in whole}
    for side, kind in _NODES.items():
        nodes = np.array([getattr(instance, side) for instance in block], float)
        nodes = nodes.reshape(len(block), len(getattr(block[0], side)), len(kind._fields))
        columns |= {f"{side}_{name}": nodes[..., i] for i, name in enumerate(kind._fields)}
    for name in Positions._fields if block[0].positions else ():
        places = [getattr(instance.positions, name) for instance in block]
        columns[f"positions_{name}"] = np.array(places, float)
    return columns


def _constants(instances: InstanceSet) -> dict[str, Any]:
    values = dict(instances.keys)
    for goal, prefix in _prefixes(instances).items():
        if goal.is_own or not prefix:
            own = {"baseline": goal.baseline} | goal.keys | {"objective": goal.objective}
            values |= {prefix + key: value for key, value in own.items()}
    values[MARK] = "nomamec"
    return {variable_name(k): _storable(value) for k, value in values.items() if value is not None}


def _storable(value: Any) -> Any:
    """A key's value as numbers or text, which load without pickle."""
    items = value if isinstance(value, tuple) else (value,)
    if all(isinstance(item, int | float) for item in items):
        return value
    return value if isinstance(value, str) else json.dumps(value)


def _earlier_exports(folder: Path, format: str, new_names: Collection[str]) -> dict[str, Path]:
    """The folder's exported files by name. Left beside the new ones, they would repeat trials."""
    earlier = {
        file.name: file for file in folder.glob(f"set*.{format}") if is_export(file, new_names)
    }
    for name in new_names:
        if name not in earlier and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} is not as export wrote it, so it is not replaced; "
                "move it away, or export to another folder"
            )
    return earlier
