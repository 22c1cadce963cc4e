"""A scheme with all its settings, and an objective: what results can be compared within."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from nomamec.config.baselines import NLP, BuiltInScheme, is_built_in
from nomamec.config.components import TARGET, Component, Factory, rebuild
from nomamec.config.replay import unchanged
from nomamec.model.errors import InputError
from nomamec.results.swept import swept_values

Entry = dict[str, Any]
"""What the manifest keeps of a point."""

Named = str | Component
"""A scheme as the user gives it: its name or its `module.Class`, or built from an object."""


@dataclass(frozen=True, eq=False)
class Goal:
    """The points of one set of instances that share a scheme and an objective.

    keys: the settings that tell the run's schemes of this name apart, such as `baseline.dvfs`.
    entries: the points, by `config_id`.
    """

    baseline: str
    objective: str
    keys: dict[str, Any]
    entries: dict[str, Entry]

    @property
    def first(self) -> Entry:
        return next(iter(self.entries.values()))

    @property
    def is_own(self) -> bool:
        """Whether the scheme is a user's formulas, and not a built-in."""
        return not is_built_in(self.first["config"]["baseline"])

    def is_named(self, named: Named) -> bool:
        config, identity = (self.first[part]["baseline"] for part in ("config", "identity"))
        if isinstance(named, str):
            return named.casefold() in (self.baseline.casefold(), config.get(TARGET, "").casefold())
        return named.identity == identity or (named.config == config and "objects" not in identity)

    def scheme(self, named: Named | None = None) -> Component:
        """The scheme as it ran: the user's object if it is that one, or else built again."""
        identity = self.first["identity"]["baseline"]
        if not self.is_own:
            return BuiltInScheme(self.baseline).build({"name": self.baseline})
        if isinstance(named, Component) and named.identity == identity:
            return named
        if identity.get("objects"):
            raise InputError(
                f"the scheme {self.baseline} was a Python object that the manifest cannot rebuild; "
                "give it, unchanged, to nomamec.score_answers as baseline"
            )
        return unchanged(self.first, "baseline")

    def solver(self) -> tuple[Component, bool]:
        """What allocates for given matchings, and whether it is the only one that could."""
        if not self.is_own:
            return rebuild("solver", {"name": "exact"}), True
        swept = [e for e in self.entries.values() if not e["config"]["matching"].get("scored")]
        n_solvers = len({_text(entry["identity"]["solver"]) for entry in swept})
        for entry in swept:
            with suppress(InputError):  # It was an object, or its code has changed.
                return unchanged(entry, "solver"), n_solvers == 1
        return Factory("solver", NLP).build({}), False


def goals_of(entries: Mapping[str, Entry], whole_run: Iterable[Entry]) -> list[Goal]:
    """The goals of one set's points. The paper's scheme comes first, and `max` before `sum`."""
    keys = _keys_by_scheme(whole_run)
    goals: dict[tuple[str, str], Goal] = {}
    for config_id, entry in entries.items():
        name, objective = entry["config"]["baseline"]["name"], entry["config"]["objective"]
        scheme = _text(entry["identity"]["baseline"])
        goal = goals.setdefault((scheme, objective), Goal(name, objective, keys[scheme], {}))
        goal.entries[config_id] = entry
    return sorted(goals.values(), key=lambda g: (g.baseline != "noma_helper", g.objective != "max"))


def _keys_by_scheme(entries: Iterable[Entry]) -> dict[str, dict[str, Any]]:
    """For each scheme's identity, its settings that differ among the schemes of its name."""
    namesakes: dict[str, dict[str, Any]] = {}
    for entry in entries:
        config = entry["config"]["baseline"]
        namesakes.setdefault(config["name"], {})[_text(entry["identity"]["baseline"])] = config
    keys = {}
    for configs in namesakes.values():
        swept = swept_values({"baseline": config} for config in configs.values())
        for place, scheme in enumerate(configs):
            keys[scheme] = {key: values[place] for key, values in swept.items()}
    return keys


def _text(identity: Any) -> str:
    return json.dumps(identity, sort_keys=True)
