"""A run's sets of instances. All the points of a set see the same instance in each trial."""

import json
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nomamec.config.components import Component
from nomamec.config.points import draw_checked
from nomamec.config.replay import entries_of, unchanged
from nomamec.config.schema import make_request
from nomamec.exchange.goals import Entry, Goal, goals_of
from nomamec.model.errors import InputError
from nomamec.model.instance import Instance
from nomamec.model.paths import FilePath
from nomamec.results.load import scan_table
from nomamec.results.schema import SIZES
from nomamec.results.swept import swept_values
from nomamec.scenarios.protocol import Request

SET_NUMBER = "instance_set"
"""The key that tells any run's sets apart, whatever was swept."""

_METHODS = ("solver", "matching", "baseline", "objective")


@dataclass(frozen=True, eq=False)
class InstanceSet:
    """The instances that several points of a run share.

    number: its place among all the sets that the run ever had, so it never changes.
    swept: the keys that differ between the run's sets.
    goals: its points, by scheme and objective.
    first: its first point, as the manifest has it.
    trials: those that some point has stored, in order.
    """

    number: int
    swept: dict[str, Any]
    goals: list[Goal]
    first: Entry
    trials: np.ndarray

    def __str__(self) -> str:
        return spelt_keys(self.swept)

    @property
    def keys(self) -> dict[str, Any]:
        """The keys by which an answer table can name this set, with their values."""
        config = self.first["config"]
        return {SET_NUMBER: self.number} | {k: config[k] for k in (*SIZES, "seed")} | self.swept

    @cached_property
    def scenario(self) -> Component:
        return unchanged(self.first, "scenario")

    @cached_property
    def request(self) -> Request:
        return make_request(self.first["config"])

    def draw(self, trial: int) -> Instance:
        seed = self.first["config"]["seed"]
        return draw_checked("the scenario", self.scenario.built, self.request, seed, trial)


def instance_sets(run_dir: FilePath) -> list[InstanceSet]:
    """The sets that are not superseded."""
    members: dict[str, dict[str, Entry]] = {}
    for config_id, entry in entries_of(run_dir).items():
        identity = json.dumps(without_methods(entry["identity"]), sort_keys=True)
        members.setdefault(identity, {}).update({} if entry["superseded"] else {config_id: entry})
    current = {number: entries for number, entries in enumerate(members.values()) if entries}
    firsts = [next(iter(entries.values())) for entries in current.values()]
    swept = swept_values(without_methods(entry["config"]) for entry in firsts)
    trials = _stored_trials(run_dir, {c: n for n, entries in current.items() for c in entries})
    if not any(found.size for found in trials.values()):
        raise InputError(f"{run_dir} has no finished trial yet; wait for the sweep, or run it")
    whole_run = [entry for entries in current.values() for entry in entries.values()]
    return [
        InstanceSet(
            number,
            {key: swept[key][place] for key in swept},
            goals_of(entries, whole_run),
            firsts[place],
            trials[number],
        )
        for place, (number, entries) in enumerate(current.items())
    ]


def without_methods(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that decide the instances."""
    return {key: value for key, value in settings.items() if key not in _METHODS}


def variable_name(key: str) -> str:
    """A key as MATLAB can name it: `scenario.radius_m` is `scenario_radius_m`, and α is `alpha`."""
    plain = re.sub("[Α-Ωα-ω]", _greek_name, unicodedata.normalize("NFKC", key))
    return re.sub(r"\W", "_", plain, flags=re.ASCII)[:63]


def _greek_name(letter: re.Match[str]) -> str:
    name = unicodedata.name(letter[0], "_").split()[-1].replace("LAMDA", "LAMBDA")
    return name.title() if letter[0].isupper() else name.lower()


def spelt(value: Any) -> str:
    """A key's value as it is typed on the command line."""
    if isinstance(value, tuple):
        return f"[{','.join(map(spelt, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def spelt_keys(keys: dict[str, Any]) -> str:
    return " ".join(f"{key}={spelt(value)}" for key, value in keys.items() if value is not None)


def spelt_scheme(goal: Goal) -> str:
    return f"{goal.baseline} {spelt_keys(goal.keys)}".rstrip()


def spelt_goal(goal: Goal) -> str:
    return f"{spelt_scheme(goal)} {goal.objective}"


def _stored_trials(run_dir: FilePath, set_of: dict[str, int]) -> dict[int, np.ndarray]:
    found = {number: [np.zeros(0, np.int64)] for number in set_of.values()}
    for chunk in scan_table(run_dir, "trials", list(set_of), ["config_id", "trial"]):
        for config_id, rows in chunk.to_pandas().groupby("config_id", observed=True):
            found[set_of[config_id]].append(rows["trial"].to_numpy())
    return {number: np.unique(np.concatenate(parts)) for number, parts in found.items()}
