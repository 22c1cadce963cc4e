"""`manifest.json`: what was run in a directory, with what, and which results are out of date."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nomamec.files.stored_inputs import store_inputs
from nomamec.model.errors import InputError
from nomamec.results.files import explain_disk_errors, patiently
from nomamec.results.folders import (
    MANIFEST,
    Runs,
    check_jobs_are_readable,
    is_run,
    is_study,
    jobs_in,
    study_dirs,
)
from nomamec.results.provenance import provenance
from nomamec.results.schema import COMPONENTS, SCHEMAS

FORMAT = "nomamec-run/3"
_READABLE = ("nomamec-run/1", "nomamec-run/2", FORMAT)
_SHAPE = {"commands": list, "configs": dict, "current_sources": dict, "report": dict}

Manifest = dict[str, Any]
Entries = dict[str, dict[str, Any]]
"""{config_id: what the manifest keeps of that point}."""


def run_holding(folder: Path) -> Path | None:
    """The run directory in one of whose tables this folder lies, if any."""
    folder = Path(os.path.realpath(folder))
    for table in (folder, *folder.parents):
        if table.name in SCHEMAS and is_run(table.parent):
            return table.parent
    return None


def read_manifest(runs: Runs) -> Manifest:
    """The manifest of one run, or one that stands for several, with their shards and jobs.

    Within one directory an edit supersedes earlier results, whichever job saw it. Between
    directories it does not, so two versions of a method can then both be current.
    """
    manifests = [_with_jobs(study_dir) for study_dir in study_dirs(runs)]
    return manifests[0] if len(manifests) == 1 else _side_by_side(manifests)


def read_own_manifest(run_dir: Path) -> Manifest:
    """The file in this directory alone."""
    path = run_dir / MANIFEST
    damaged = InputError(
        f"{path} is damaged; restore it, or delete it and run the sweep's commands again, "
        "which keeps the stored trials"
    )
    try:
        manifest = json.loads(path.read_bytes())
        found = manifest["format"]
    except OSError as error:
        raise InputError(
            f"{run_dir} is not a run directory ({path.name}: {error.strerror}); "
            f"give {run_holding(path.parent) or 'the output_dir of a sweep'}"
        ) from None
    except (ValueError, KeyError, TypeError):
        raise damaged from None
    if found not in _READABLE:
        raise InputError(
            f"{path} has format {found}, and this version reads {FORMAT}; upgrade nomamec"
        )
    if not all(isinstance(manifest.get(key), kind) for key, kind in _SHAPE.items()):
        raise damaged
    return manifest


def record_command(
    run_dir: Path,
    arguments: Sequence[str],
    configs: Entries,
    report: dict[str, Any],
    shard: Mapping[str, Any] | None = None,
) -> Manifest:
    """Add a command and its configurations, and mark those that they supersede.

    Each value of `configs` has `config`, `identity`, `sources` and `input_hashes`, and may have
    `n_trials`, `target_ci`, `notes`, `warnings`, `later_defaults`, `text_hashes` and `details`.
    Returns `read_manifest`.
    """
    manifest = read_own_manifest(run_dir) if is_run(run_dir) else _new_manifest()
    with explain_disk_errors(run_dir):
        for entry in configs.values():
            store_inputs(run_dir, entry["config"].get("scenario", {}))
    command = {"arguments": list(arguments), "config_ids": list(configs)} | provenance()
    manifest["commands"].append(command | ({"shard": shard} if shard else {}))
    manifest["report"] = report or manifest["report"]
    _enter(manifest, [configs])
    write_manifest(run_dir, manifest)
    return read_manifest(run_dir) if jobs_in(run_dir) else manifest


def superseding_changes(study_dir: Path, configs: Entries) -> list[str]:
    """Why a command with these points would supersede current ones, if so. It writes nothing."""
    if not is_study(study_dir):
        return []
    manifest = read_manifest(study_dir)
    current = [c for c, entry in manifest["configs"].items() if not entry["superseded"]]
    manifest["commands"].append({"config_ids": list(configs)})
    _enter(manifest, [configs])
    return sorted({manifest["configs"][config_id]["superseded"] for config_id in current} - {None})


def record_met_targets(run_dir: Path, n_trials: Mapping[str, int]) -> None:
    """Note for each of these points that `target_ci` was met after so many trials."""
    manifest = read_own_manifest(run_dir)
    for config_id, count in n_trials.items():
        manifest["configs"][config_id] |= {"n_trials": count, "target_ci": None}
    write_manifest(run_dir, manifest)


def write_manifest(run_dir: Path, manifest: Manifest) -> None:
    """Replace the file in one step.

    It names today's format before any table is migrated, which an earlier release would
    otherwise take for damage.
    """
    manifest["format"] = FORMAT
    with explain_disk_errors(run_dir):
        draft = run_dir / f".{MANIFEST}"
        with draft.open("w", encoding="utf-8") as file:
            json.dump(manifest, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        patiently(lambda: draft.replace(run_dir / MANIFEST))


def _with_jobs(study_dir: Path) -> Manifest:
    """The manifest that the directory would have if its jobs' commands had run in it."""
    check_jobs_are_readable(study_dir)
    jobs = []
    for job_dir in jobs_in(study_dir):
        try:
            jobs.append(read_own_manifest(job_dir))
        except InputError:
            if is_run(job_dir):  # Otherwise it was merged just now.
                raise
    manifest = read_own_manifest(study_dir) if is_run(study_dir) or not jobs else _new_manifest()
    if not jobs:
        return manifest
    n_own, history = len(manifest["commands"]), _history([manifest, *jobs])
    if len(history) > n_own:  # Otherwise a merge has entered the jobs' commands already.
        first_new = next(i for i, (_, origin) in enumerate(history) if origin is not manifest)
        later = [_entries_of(command, origin) for command, origin in history[first_new:]]
        manifest["commands"] = [command for command, _ in history]
        manifest["report"] = _latest_hints(history)
        _enter(manifest, later)
    return manifest


def _side_by_side(manifests: list[Manifest]) -> Manifest:
    """A point is current if it is so in any of the manifests, and wants the most trials."""
    history, joined = _history(manifests), _new_manifest()
    joined |= {"commands": [command for command, _ in history], "report": _latest_hints(history)}
    alike: dict[str, list[dict[str, Any]]] = {}
    for manifest in manifests:
        joined["configs"] |= manifest["configs"]
        joined["current_sources"] |= manifest["current_sources"]
        for config_id, entry in manifest["configs"].items():
            alike.setdefault(config_id, []).append(entry)
    latest = _take_in(joined, [_entries_of(command, origin) for command, origin in history])
    _align_settings(joined["configs"], latest)
    for config_id, entries in alike.items():
        longest = max(entries, key=lambda entry: entry.get("n_trials", 0))
        wanted = {key: longest.get(key) for key in ("n_trials", "target_ci")}
        reasons = [entry["superseded"] for entry in entries]
        joined["configs"][config_id] |= wanted if "n_trials" in longest else {}
        joined["configs"][config_id]["superseded"] = reasons[0] if all(reasons) else None
    return joined


def _history(manifests: list[Manifest]) -> list[tuple[dict[str, Any], Manifest]]:
    """Each command once, in order of time, with the first of the manifests that lists it."""
    found: dict[tuple[str, int], tuple[dict[str, Any], Manifest]] = {}
    for manifest in manifests:
        repeats: dict[str, int] = {}  # Earlier releases timed commands only to the second.
        for command in manifest["commands"]:
            text = json.dumps(command, sort_keys=True)
            repeats[text] = repeats.get(text, 0) + 1
            found.setdefault((text, repeats[text]), (command, manifest))
    return sorted(found.values(), key=lambda c: (c[0]["started"], c[0].get("started_ns", 0)))


def _entries_of(command: dict[str, Any], manifest: Manifest) -> Entries:
    return {config_id: manifest["configs"][config_id] for config_id in command["config_ids"]}


def _latest_hints(history: list[tuple[dict[str, Any], Manifest]]) -> dict[str, Any]:
    return next((origin["report"] for _, origin in reversed(history) if origin["report"]), {})


def _enter(manifest: Manifest, commands: list[Entries]) -> None:
    """Add the points of the manifest's latest commands, and mark those that they supersede."""
    new, entries = _take_in(manifest, commands), manifest["configs"]
    _align_settings({c: entry for c, entry in entries.items() if c not in commands[-1]}, new)
    _mark_superseded(manifest, new, commands[-1])


def _mark_superseded(manifest: Manifest, new: Entries, latest: Entries) -> None:
    """Set each entry's `superseded`, given the `new` points and those of the `latest` command.

    A point is out of date if one of its sources has changed since, or if a later point on
    unchanged sources has its settings under another `config_id`.
    """
    entries, current = manifest["configs"], manifest["current_sources"]
    changes = {
        config_id: [name for name, was in states_of(entry).items() if current.get(name, was) != was]
        for config_id, entry in entries.items()
    }
    settings = {c: json.dumps(entry["config"], sort_keys=True) for c, entry in entries.items()}
    in_order = (c for command in manifest["commands"] for c in command["config_ids"])
    newest = {settings[config_id]: config_id for config_id in in_order if not changes[config_id]}
    new_settings = {settings[config_id] for config_id in new}
    new_sources = {name for entry in new.values() for name in states_of(entry)}
    for config_id, entry in entries.items():
        changed = changes[config_id]
        # Two versions that a merge brought together stay current until one of them runs again.
        is_concerned = settings[config_id] in new_settings or not new_sources.isdisjoint(changed)
        if not changed and newest.get(settings[config_id], config_id) != config_id:
            changed = ["an input or an algorithm"]
        is_superseded = (
            changed and config_id not in latest and (is_concerned or entry.get("superseded"))
        )
        entry["superseded"] = f"{' and '.join(changed)} changed" if is_superseded else None


def states_of(entry: dict[str, Any]) -> dict[str, str]:
    """An entry's sources, and its `details`, which say more closely what a change was."""
    return entry["sources"] | entry.get("details", {})


def _take_in(manifest: Manifest, commands: Iterable[Entries]) -> Entries:
    """Store the points and their sources, later ones over earlier. Returns them, latest last."""
    latest: Entries = {}
    for entries in commands:
        for config_id, entry in entries.items():
            latest.pop(config_id, None)
            latest[config_id] = manifest["configs"][config_id] = entry
            manifest["current_sources"] |= states_of(entry)
    return latest


def _align_settings(stored: Entries, new: Entries) -> None:
    """Remove differences between configs that would look like swept keys, but are none."""
    _follow_moved_files(stored, new)
    restate_released_modules(stored, new)
    _fill_in_later_keys(stored, new)


def _follow_moved_files(stored: Entries, new: Entries) -> None:
    """Give each input file its latest path everywhere, or it would look like a swept key."""
    latest = {file: entry for entry in new.values() for file in _input_files(entry)}
    for entry in stored.values():
        for file in _input_files(entry) & latest.keys():
            group, key, digest = file
            entry["config"][group][key] = latest[file]["config"][group][key]
            kept = {name: sha for name, sha in entry["sources"].items() if sha != digest}
            moved = {name: sha for name, sha in latest[file]["sources"].items() if sha == digest}
            entry["sources"] = moved | kept


def restate_released_modules(stored: Entries, new: Entries) -> None:
    """Earlier releases stored the hash of a module's text. Put that of its code in its place."""
    code_of = {
        (name, text): entry["sources"][name]
        for entry in new.values()
        for name, text in entry.get("text_hashes", {}).items()
    }
    # They did not hash what a class reads beyond its file, which is taken to be as it is now.
    unseen = {
        name.removeprefix("module "): {name: state}
        for entry in new.values()
        for name, state in entry["sources"].items()
        if name.startswith("module ") and name not in entry.get("text_hashes", [name])
    }
    for entry in (entry for entry in stored.values() if code_of and "text_hashes" not in entry):
        sources = {name: code_of.get((name, s), s) for name, s in entry["sources"].items()}
        for group in COMPONENTS:
            sources = unseen.get(entry["config"][group].get("_target_"), {}) | sources
        entry["sources"] = sources


def _fill_in_later_keys(stored: Entries, new: Entries) -> None:
    """A stored config that is older than a key ran at its default, and must say so to be told
    from one that sets it."""
    defaults = {
        (group, entry["config"][group]["name"]): values
        for entry in new.values()
        for group, values in entry.get("later_defaults", {}).items()
    }
    for entry in stored.values():
        for (group, name), values in defaults.items():
            if entry["config"][group]["name"] == name:
                config = entry["config"][group]
                config |= {key: value for key, value in values.items() if key not in config}


def _input_files(entry: dict[str, Any]) -> set[tuple[str, str, str]]:
    """(group, key, hash) for each setting that names a file."""
    return {
        (group, key, digest)
        for group in COMPONENTS
        for key, digest in entry["identity"].get(group, {}).get("input_hashes", {}).items()
        if key in entry["config"][group]
    }


def _new_manifest() -> Manifest:
    return {"format": FORMAT} | {key: kind() for key, kind in _SHAPE.items()}
