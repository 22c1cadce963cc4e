"""`manifest.json`: what was run in a directory, with what, and which results are out of date."""

import json
import os
import platform
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from nomamec.model.errors import InputError
from nomamec.model.paths import expanded
from nomamec.results.files import explain_disk_errors, patiently
from nomamec.results.schema import COMPONENTS, SCHEMAS

FORMAT = "nomamec-run/3"
_READABLE = ("nomamec-run/1", "nomamec-run/2", FORMAT)
_PACKAGES = "nomamec numpy scipy cvxpy ecos clarabel numba highspy ray hydra-core pyarrow pandas"
_SHAPE = {"commands": list, "configs": dict, "current_sources": dict, "report": dict}

Manifest = dict[str, Any]


def run_holding(folder: Path) -> Path | None:
    """The run directory in one of whose tables this folder lies, if any."""
    folder = Path(os.path.realpath(folder))
    for table in (folder, *folder.parents):
        if table.name in SCHEMAS and os.path.exists(table.parent / "manifest.json"):  # noqa: PTH110 (never raises)
            return table.parent
    return None


def read_manifest(run_dir: str | os.PathLike[str]) -> Manifest:
    path = expanded(run_dir) / "manifest.json"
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
    configs: dict[str, dict[str, Any]],
    report: dict[str, Any],
) -> Manifest:
    """Add a command and its configurations, and mark those that they supersede.

    Each value of `configs` has `config`, `identity`, `sources` and `input_hashes`, and may have
    `notes`, `warnings` and `later_defaults`.
    """
    path = run_dir / "manifest.json"
    manifest = read_manifest(run_dir) if path.exists() else _new_manifest()
    started = datetime.now(UTC).isoformat(timespec="seconds")
    manifest["commands"].append(
        {"arguments": list(arguments), "started": started, "config_ids": list(configs)}
        | {"versions": _versions(), "git_commit": _git_commit()}
    )
    # Before any file is migrated, or an earlier release would take it for damaged.
    manifest["format"] = FORMAT
    manifest["report"] = report or manifest["report"]
    _follow_moved_files(manifest["configs"], configs)
    _fill_in_later_keys(manifest["configs"], configs)
    manifest["configs"] |= configs
    current = manifest["current_sources"]
    for entry in configs.values():
        current |= entry["sources"]
    last_run = [c for command in manifest["commands"] for c in command["config_ids"]]
    settings = {c: _settings_key(entry["config"]) for c, entry in manifest["configs"].items()}
    newest = {settings[config_id]: config_id for config_id in last_run}
    for config_id, entry in manifest["configs"].items():
        changed = [name for name, state in entry["sources"].items() if current[name] != state]
        if not changed and newest.get(settings[config_id], config_id) != config_id:
            changed = ["an input or an algorithm"]
        is_superseded = changed and config_id not in configs
        entry["superseded"] = f"{' and '.join(changed)} changed" if is_superseded else None
    with explain_disk_errors(run_dir):
        draft = run_dir / ".manifest.json"
        with draft.open("w", encoding="utf-8") as file:
            json.dump(manifest, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        patiently(lambda: draft.replace(path))
    return manifest


def _follow_moved_files(stored: dict[str, Any], new: dict[str, Any]) -> None:
    """Give each input file its latest path everywhere, or it would look like a swept key."""
    latest = {file: entry for entry in new.values() for file in _input_files(entry)}
    for entry in stored.values():
        for file in _input_files(entry) & latest.keys():
            group, key, digest = file
            entry["config"][group][key] = latest[file]["config"][group][key]
            kept = {name: sha for name, sha in entry["sources"].items() if sha != digest}
            moved = {name: sha for name, sha in latest[file]["sources"].items() if sha == digest}
            entry["sources"] = moved | kept


def _fill_in_later_keys(stored: dict[str, Any], new: dict[str, Any]) -> None:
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


def _settings_key(config: dict[str, Any]) -> str:
    return json.dumps(config, sort_keys=True)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _git_commit() -> str | None:
    """The commit of nomamec itself: of its checkout, or the one that pip installed."""
    root = Path(__file__).parents[2]
    with suppress(OSError, subprocess.SubprocessError, ImportError, KeyError, ValueError):
        if not (root / ".git").exists():
            origin = metadata.distribution("nomamec").read_text("direct_url.json")
            return json.loads(origin or "{}")["vcs_info"]["commit_id"]
        git = ["git", "--no-optional-locks", "-C", str(root)]
        commit, edits = (
            subprocess.run([*git, *words], capture_output=True, check=True, timeout=10).stdout
            for words in (["rev-parse", "HEAD"], ["status", "--porcelain", "-uno"])
        )
        return commit.decode().strip() + ("-dirty" if edits else "")
    return None
