"""Resuming the plug-ins' points that an earlier release stored.

Its `config_id`s cover the text of the user's modules, and today's cover their code. A point that a
run holds under the earlier id keeps that id there.
"""

import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from nomamec.config.components import METHODS, TARGET
from nomamec.config.plan import Plan, Point
from nomamec.model.errors import InputError
from nomamec.plugins.sources import text_hash_of
from nomamec.results.manifest import read_manifest

Entry = Mapping[str, Any]


def with_stored_ids(plan: Plan) -> Plan:
    """The plan, with the `config_id`s under which its run directory already holds its points."""
    if all(point.text_hashes is None for point in plan.points):
        return plan
    entries: Mapping[str, Entry] = {}
    with suppress(InputError, OSError):  # It is new, or the run will say what is wrong with it.
        entries = read_manifest(plan.settings.output_dir)["configs"]
    alike: dict[str, dict[str, Entry]] = {}
    for config_id, entry in entries.items():
        alike.setdefault(_without_code(entry["identity"]), {})[config_id] = entry
    points = tuple(_as_stored(p, alike.get(_without_code(p.identity), {})) for p in plan.points)
    _note_objects_of_earlier_releases([p for p in points if p.config_id not in entries], entries)
    return replace(plan, points=points)


def changed_sources(
    entry: Entry, sources: Mapping[str, str], text_hashes: Mapping[str, str]
) -> list[str]:
    """Those of the sources that are in another state than the entry's rows rest on."""
    stored = entry["sources"]
    changed = [name for name, state in sources.items() if stored.get(name) != state]
    if "text_hashes" in entry:
        return changed
    # An earlier release hashed a module's text, or nothing at all if `text_hashes` lacks it.
    return [
        n for n in changed if not n.startswith("module ") or stored.get(n) != text_hashes.get(n)
    ]


def _as_stored(point: Point, alike: Mapping[str, Entry]) -> Point:
    """alike: the stored points that differ from this one in nothing but the hashes of code."""
    if point.text_hashes is None or point.config_id in alike:
        return point
    modules = _modules_among(point.sources)
    for config_id, entry in alike.items():
        # Earlier releases also hashed the files of a library in a `pip --target` folder.
        others = {n: sha for n, sha in _modules_among(entry["sources"]).items() if n not in modules}
        if not changed_sources(entry, modules, point.text_hashes) and all(
            text_hash_of(name.removeprefix("module ")) == sha for name, sha in others.items()
        ):
            return replace(point, config_id=config_id, identity=entry["identity"])
    return point


def _modules_among(sources: Mapping[str, str]) -> dict[str, str]:
    return {name: state for name, state in sources.items() if name.startswith("module ")}


def _without_code(identity: Entry) -> str:
    groups = {g: identity[g] | {"source_hashes": None} for g in METHODS if g in identity}
    return json.dumps({**identity, **groups}, sort_keys=True)


def _note_objects_of_earlier_releases(new: list[Point], entries: Mapping[str, Entry]) -> None:
    """Their hash cannot be worked out again, so the user should know why they run once more."""
    stored = {
        (group, entry["config"][group]["name"])
        for entry in entries.values()
        for group in METHODS
        if "text_hashes" not in entry and not entry.get("superseded")
        if _is_live(entry["identity"].get(group, {}))
    }
    names = {
        f"{group}={point.config[group]['name']}": None
        for point in new
        for group in METHODS
        if (group, point.config[group]["name"]) in stored
    }
    if names:
        print(
            f"note: an earlier release stored trials of {' and '.join(names)}, and hashed Python "
            "objects in another way, so they are computed once more. The stored rows are kept",
            file=sys.stderr,
        )


def _is_live(released: Entry) -> bool:
    """Whether a released component rests on an object, or on a class that was hashed in memory."""
    target, hashed = str(released.get(TARGET)), released.get("source_hashes", ())
    return "objects" in released or any(f"{name} ".startswith(f"{target} ") for name in hashed)
