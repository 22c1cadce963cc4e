"""Telling apart methods and inputs that share a name, so that they are never one line."""

from collections import Counter
from typing import Any

from nomamec.report.layout import Configs, is_built_in
from nomamec.results.schema import COMPONENTS
from nomamec.results.swept import swept_values

_VERSION_LENGTH = 6


def told_apart(configs: Configs) -> tuple[Configs, list[str]]:
    """The configurations, with a version for any that look alike, and warnings about namesakes.

    `results.versions` labels the versions whose code is known. This is for the rest.
    """
    configs, cautions = dict(configs), []
    searches = [config["matching"] for config in configs.values()]
    scored = {search["name"] for search in searches if search.get("scored")}
    swept = {search["name"] for search in searches if not search.get("scored")}
    for name in sorted(scored & swept):
        cautions.append(
            f"Both a search and scored answers are called {name}. They are kept apart, and "
            "matching.scored chooses between them."
        )
    for group, name in _in_unknown_versions(configs):
        for config_id, config in configs.items():
            if config[group]["name"] == name:
                version = {"version": config_id[:_VERSION_LENGTH]}
                configs[config_id] = config | {group: config[group] | version}
        cautions.append(
            f"The rows hold several versions of {group}={name}, and do not say which points belong "
            "together, so each is drawn apart. nomamec.load([run, run]) tells the versions apart."
        )
    return configs, cautions


def _in_unknown_versions(configs: Configs) -> list[tuple[str, str]]:
    """(group, name) of what may have changed between points that have the same settings."""
    swept = swept_values(configs.values()).values()
    settings = [tuple(values[place] for values in swept) for place in range(len(configs))]
    counts = Counter(settings)
    repeated = (c for c, own in zip(configs.values(), settings, strict=True) if counts[own] > 1)
    changed = ((group, config[group]["name"]) for config in repeated for group in _suspects(config))
    return list(dict.fromkeys(changed))


def _suspects(config: dict[str, Any]) -> list[str]:
    """The components that come from a user's code or files, or else the search."""
    groups = [group for group in COMPONENTS if not is_built_in(config[group])]
    if not groups and config["scenario"]["name"] != "paper":
        return ["scenario"]
    return groups or ["matching"]
