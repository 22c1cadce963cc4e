"""Keeping the `config_id`s of a run when a plug-in's file changes and its code does not.

A `config_id` covers the text of the user's modules. The manifest also records the hash of their
code, under `module_hashes`. While that stays the same, a run keeps the hash that it first stored
for a module, so a new comment or another formatting supersedes nothing.
"""

import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product

from nomamec.config.components import METHODS
from nomamec.config.plan import Plan, Point
from nomamec.config.points import config_id_of
from nomamec.model.errors import InputError
from nomamec.results.manifest import read_manifest
from nomamec.results.sources import Entry, SourceStates


def with_stored_ids(plan: Plan) -> Plan:
    """The plan, with the `config_id`s under which its run directory already holds its points."""
    if all(point.module_hashes is None for point in plan.points):
        return plan
    entries: Mapping[str, Entry] = {}
    with suppress(InputError, OSError):  # It is new, or the run will say what is wrong with it.
        entries = read_manifest(plan.settings.output_dir)["configs"]
    states = SourceStates(entries.values())
    points = tuple(_as_stored(point, states, entries) for point in plan.points)
    _note_objects_of_earlier_releases([p for p in points if p.config_id not in entries], entries)
    return replace(plan, points=points)


def _as_stored(point: Point, states: SourceStates, entries: Mapping[str, Entry]) -> Point:
    """A merged run may know one module by several hashes; take those that it has the point with."""
    modules = point.module_hashes or {}
    options = [states.same_as(name, now) or [point.sources[name]] for name, now in modules.items()]
    first = None
    for chosen in product(*options):
        candidate = _with_hashes(point, dict(zip(modules, chosen, strict=True)))
        if candidate.config_id in entries:
            return candidate
        first = first or candidate
    return first or point


def _with_hashes(point: Point, known: dict[str, str]) -> Point:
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
