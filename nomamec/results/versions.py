"""Telling apart points that rest on different versions of one method or input file.

In one run an edit supersedes the earlier results. Several runs can hold both versions, and the
group concerned then gets one more setting, such as `matching.version`, like a swept key.
"""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from nomamec.results.manifest import Entries, restate_released_modules
from nomamec.results.schema import COMPONENTS

Configs = dict[str, dict[str, Any]]

_HASH_DIGITS = 6
_loaded: Entries = {}


def labelled_configs(entries: Entries) -> tuple[Configs, list[str]]:
    """The config of each point, with a version where one is needed, and warnings about those."""
    entries = {config_id: dict(entry) for config_id, entry in entries.items()}
    restate_released_modules(entries, entries)
    configs = {config_id: dict(entry["config"]) for config_id, entry in entries.items()}
    # Both by (group, the choice's name, the key that holds its version).
    versions: dict[tuple[str, str, str], dict[str, str]] = defaultdict(dict)
    causes: dict[tuple[str, str, str], set[str]] = defaultdict(set)

    def label(config_id: str, group: str, sources: dict[str, str]) -> None:
        settings = configs[config_id][group]
        key = "version_" if "version" in entries[config_id]["config"][group] else "version"
        configs[config_id][group] = settings | {key: (version := _version_of(sources))}
        versions[group, settings["name"], key][config_id] = version
        causes[group, settings["name"], key].update(sources)

    states = {state for entry in entries.values() for state in entry["sources"].items()}
    changed = {name for name, count in Counter(name for name, _ in states).items() if count > 1}
    for config_id, entry in entries.items():
        by_group: dict[str, dict[str, str]] = defaultdict(dict)
        for name in sorted(changed & entry["sources"].keys()):
            for group in _groups_resting_on(name, entry):
                by_group[group][name] = entry["sources"][name]
        for group, sources in by_group.items():
            label(config_id, group, sources)
    for group, config_id in _versions_that_no_source_shows(entries, configs):
        identity = _as_text(entries[config_id]["identity"].get(group, config_id))
        label(config_id, group, {"its code, its data or the release of nomamec": identity})
    warnings = [
        f"The runs hold different versions of {group}={name}, as "
        f"{' and '.join(sorted(causes[group, name, key]))} changed. "
        f"They are kept apart by {group}.{key}: {', '.join(dict.fromkeys(found.values()))}."
        for (group, name, key), found in versions.items()
    ]
    return configs, warnings


def remember_loaded(entries: Entries) -> None:
    """Keep what `labelled_loaded` needs. A `config_id` is a hash, so this cannot go stale."""
    _loaded.update(entries)


def loaded_warnings(config_ids: list[str]) -> dict[str, list[str]]:
    """The sweep's warnings about the inputs of these points, for those that `load` has seen."""
    return {c: _loaded[c].get("warnings", []) for c in config_ids if c in _loaded}


def labelled_loaded(configs: Mapping[str, dict[str, Any]]) -> tuple[Configs, list[str]]:
    """As `labelled_configs`, for the points of frames that were loaded apart and then joined.

    The rows do not say which code made them, so only points that `load` has seen get a version.
    """
    entries = {
        config_id: _loaded[config_id] | {"config": _without_version(config, _loaded[config_id])}
        for config_id, config in configs.items()
        if config_id in _loaded
    }
    labelled, warnings = labelled_configs(entries)
    # With nothing to tell apart, a frame keeps the versions that `load` gave it.
    return dict(configs) | (labelled if warnings else {}), warnings


def _without_version(config: dict[str, Any], entry: dict[str, Any]) -> dict[str, Any]:
    bare = dict(config)
    for group in COMPONENTS:
        added = {"version", "version_"} - entry["config"][group].keys()
        bare[group] = {key: value for key, value in config[group].items() if key not in added}
    return bare


def _groups_resting_on(source: str, entry: dict[str, Any]) -> list[str]:
    """Which of a point's components use this source. Scored answers count as its search."""
    kind, state = source.partition(" ")[0], entry["sources"][source]
    if kind in COMPONENTS:
        return [kind]
    parts = {group: entry["identity"].get(group, {}) for group in COMPONENTS}
    groups = [
        group
        for group, part in parts.items()
        if state in part.get("input_hashes", {}).values()
        or source.removeprefix("module ") in part.get("source_hashes", ())
    ]
    return groups or ["scenario" if kind == "file" else "matching"]


def _versions_that_no_source_shows(entries: Entries, configs: Configs) -> list[tuple[str, str]]:
    """(group, config_id) for the points that agree in a group's settings but not in its identity.

    A new `nomamec_identity` does that, or an input file that was named from another folder.
    Releases hash equal code differently. That counts only if the runs share a point, whose trials
    would otherwise count twice.
    """
    in_doubt = _shared_points(entries, configs)
    found = []
    for group in COMPONENTS:
        for config_ids in _with_equal({c: config[group] for c, config in configs.items()}):
            first, *others = (_comparable(entries[c], group) for c in config_ids)
            if any(rest != first for rest in others) or not in_doubt[group].isdisjoint(config_ids):
                found += [(group, config_id) for config_id in config_ids]
    return found


def _shared_points(entries: Entries, configs: Configs) -> dict[str, set[str]]:
    """{group: points with the same config as another, whose identity differs in that group}."""
    found = defaultdict(set)
    for config_ids in _with_equal(configs):
        first, *others = (entries[config_id]["identity"] for config_id in config_ids)
        groups = [g for g in COMPONENTS if any(other.get(g) != first.get(g) for other in others)]
        for group in groups or ["matching"]:
            found[group].update(config_ids)
    return found


def _with_equal(settings: Mapping[str, Any]) -> list[list[str]]:
    """The sets of two or more `config_id`s whose settings are equal."""
    alike = defaultdict(list)
    for config_id, values in settings.items():
        alike[_as_text(values)].append(config_id)
    return [config_ids for config_ids in alike.values() if len(config_ids) > 1]


def _comparable(entry: dict[str, Any], group: str) -> dict[str, Any]:
    """A group's identity without its modules and scored answers, which the sources cover."""
    return entry["identity"].get(group, {}) | {"source_hashes": None, "answers": None}


def _as_text(settings: Any) -> str:
    return json.dumps(settings, sort_keys=True)


def _version_of(sources: dict[str, str]) -> str:
    """`r2` for revision 2 of a class, and otherwise a short hash of the sources' states."""
    states = list(sources.values())
    if len(states) == 1 and states[0].startswith("revision "):
        return f"r{states[0].removeprefix('revision ')}"
    return hashlib.sha256(" ".join(states).encode()).hexdigest()[:_HASH_DIGITS]
