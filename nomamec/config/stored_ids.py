"""Keeping the `config_id`s of a run when a plug-in's file changes and its code does not.

A `config_id` covers the text of the user's modules. The manifest also records the hash of their
code, under `module_hashes`. While that stays the same, a run keeps the hash that it first stored
for a module, so a new comment or another formatting supersedes nothing.
"""

import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from nomamec.config.components import METHODS
from nomamec.config.plan import Plan, Point
from nomamec.config.points import config_id_of
from nomamec.model.errors import InputError
from nomamec.results.manifest import read_manifest

Entry = Mapping[str, Any]
_JOB_FOLDERS = "[0-9a-f]" * 16  # Under a launcher each point has a run, named by its config_id.


def with_stored_ids(plan: Plan) -> Plan:
    """The plan, with the `config_id`s under which its run directory already holds its points."""
    if all(point.module_hashes is None for point in plan.points):
        return plan
    entries = _stored_entries(plan.settings.output_dir)
    states = stored_states(entries.values())
    points = tuple(_renamed(point, states) for point in plan.points)
    _note_objects_of_earlier_releases([p for p in points if p.config_id not in entries], entries)
    return replace(plan, points=points)


def stored_states(entries: Iterable[Entry]) -> dict[tuple[str, str], str | None]:
    """{(a source, its state in the run): the hash of that state's code, if it is recorded}"""
    states: dict[tuple[str, str], str | None] = {}
    for entry in entries:
        recorded = entry.get("module_hashes", {})
        for name, state in entry["sources"].items():
            code = recorded.get(name, {}).get("code")
            states[name, state] = code or states.get((name, state))
    return states


def stored_hashes(
    module_hashes: Mapping[str, Mapping[str, str]], states: Mapping[tuple[str, str], str | None]
) -> dict[str, str]:
    """{source: the hash by which a run knows it}, for the modules that the run has as they are."""
    known = {}
    for name, now in module_hashes.items():
        for (source, state), code in states.items():
            if source == name and (code == now["code"] if code else state == now["text"]):
                known[name] = state
    return known


def _stored_entries(run_dir: Path) -> dict[str, Entry]:
    entries: dict[str, Entry] = {}
    with suppress(OSError, ValueError):  # The run reports a directory that cannot be used.
        for folder in (run_dir, *sorted(run_dir.glob(_JOB_FOLDERS))):
            with suppress(InputError):
                entries |= read_manifest(folder)["configs"]
    return entries


def _renamed(point: Point, states: Mapping[tuple[str, str], str | None]) -> Point:
    known = stored_hashes(point.module_hashes or {}, states)
    if all(point.sources[name] == state for name, state in known.items()):
        return point
    identity = dict(point.identity)
    for group in METHODS:
        if hashes := identity[group].get("source_hashes"):
            hashes = {name: known.get(f"module {name}", digest) for name, digest in hashes.items()}
            identity[group] = identity[group] | {"source_hashes": hashes}
    sources = point.sources | known
    return replace(point, config_id=config_id_of(identity), identity=identity, sources=sources)


def _note_objects_of_earlier_releases(new: list[Point], entries: Mapping[str, Entry]) -> None:
    """Their hash cannot be worked out again, so the user should know why they run once more."""
    stored = {
        (group, entry["config"][group]["name"])
        for entry in entries.values()
        for group in METHODS
        if "module_hashes" not in entry and _has_code_or_objects(entry["identity"].get(group, {}))
    }
    names = {
        f"{group}={point.config[group]['name']}": None
        for point in new
        for group in METHODS
        if (group, point.config[group]["name"]) in stored and _is_live(point, group)
    }
    if names:
        print(
            f"note: an earlier release stored trials of {' and '.join(names)}, and hashed Python "
            "objects in another way, so they are computed once more. The stored rows are kept",
            file=sys.stderr,
        )


def _has_code_or_objects(identity: Entry) -> bool:
    return bool(identity.get("objects") or identity.get("source_hashes"))


def _is_live(point: Point, group: str) -> bool:
    """Whether the point's choice of this group rests on an object, or on a class with no file."""
    identity, files = point.identity[group], point.module_hashes or {}
    hashed = identity.get("source_hashes", ())
    return "objects" in identity or any(f"module {name}" not in files for name in hashed)
