"""A command's whole grid, checked point by point and turned into a `Plan`."""

import sys
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nomamec.config.command import Command, hydra_settings, is_basic, read_grids
from nomamec.config.components import METHODS, TARGET, Component, Factory, built_in_targets
from nomamec.config.composition import GROUPS, as_reference, one_line_errors, resolved
from nomamec.config.grid import Grid
from nomamec.config.overrides import read_values
from nomamec.config.plan import Plan, Point, RunSettings
from nomamec.config.points import check_on, draw_checked, make_point
from nomamec.config.presets import Preset
from nomamec.config.schema import KEYS, REQUEST_KEYS, RUN_KEYS, checked
from nomamec.config.values import spelt, suggestion
from nomamec.model.errors import InputError
from nomamec.model.paths import expanded
from nomamec.results.manifest import run_holding

Row = dict[str, Any]


def run_directory(command: Command, preset: Preset, typed: Grid, given: str | None) -> Path:
    if given:
        if run_dir := run_holding(expanded(given)):
            raise InputError(
                f"output_dir={given} lies in a table of the run {run_dir}; "
                "give that run's directory or a new one"
            )
        return expanded(given)
    stem = "_".join(filter(None, (command.flags.config_name, preset.name)))
    return Path("outputs", typed.directory_name(stem, preset.grid.swept))


class Planner:
    """Composes, imports and builds each distinct thing once, however many points share it."""

    def __init__(self, command: Command) -> None:
        self.command = command
        self.preset, self.typed = read_grids(command)
        grid = self.preset.grid.overridden_by(self.typed)
        self.grid = self._sweeper_params(grid).overridden_by(grid)
        self._groups = [key for key in self.grid.values if command.composer.options(key)]
        self._composed: dict[str, Row] = {}
        self._factories: dict[str, Factory] = {}
        self._components: dict[str, Component] = {}

    def plan(self) -> Plan:
        rows = list(self.grid.rows())
        self._check_keys(rows)
        settings = self._run_settings(rows[0])
        points: dict[str, tuple[Point, Row]] = {}
        for row in rows:
            with self._at(row):
                point = self._point(row)
            kept = points.setdefault(point.config_id, (point, row))[0]
            if (kept.target_ci, kept.min_trials) != (point.target_ci, point.min_trials):
                raise InputError("one point has several target_ci or min_trials; give one of each")
            if point.n_trials > kept.n_trials:
                points[point.config_id] = point, row
            if point.config["scenario"] != kept.config["scenario"]:
                _note(f"the input files are those of another point, which runs once{self._of(row)}")
        self._check_first_trials(list(points.values()))
        self._note_ignored_sizes([point for point, _ in points.values()])
        paths = (path for factory in self._factories.values() for path in factory.sources.paths)
        return Plan(
            points=tuple(point for point, _ in points.values()),
            settings=settings,
            command=self.command.arguments,
            plugin_paths=tuple(dict.fromkeys(paths)),
            report=self.preset.report,
        )

    def _sweeper_params(self, grid: Grid) -> Grid:
        """The axes that a config gives in Hydra's own way, as hydra.sweeper.params."""
        sweeper = hydra_settings(self.command, grid).sweeper
        with one_line_errors():
            params = (is_basic(sweeper) and sweeper.params) or {}
            texts = {str(key).lstrip("+"): str(text) for key, text in params.items()}
        options = self.command.composer.options
        return Grid({key: read_values(key, text, options) for key, text in texts.items()})

    def _base(self, row: Row) -> Row:
        choices = {group: row[group] for group in self._groups}
        if (key := repr(choices)) not in self._composed:
            settings = self.command.composer.settings(choices)
            self._composed[key] = settings
            if missing := [key for key in (*KEYS, *METHODS) if key not in settings]:
                raise InputError(f"the config has no {missing[0]}; list `config` in its defaults")
            for name in settings.keys() - KEYS - {"baseline.name"}:
                if name.partition(".")[0] not in METHODS:
                    raise InputError(
                        f"a config sets the unknown key {name}; {suggestion(name, KEYS)}"
                    )
        return self._composed[repr(choices)]

    def _factory(self, group: str, row: Row) -> Factory:
        base, target_key = self._base(row), f"{group}.{TARGET}"
        choice, target = str(base[group]), row.get(target_key, base.get(target_key))
        if not target:
            raise InputError(f"{group}={choice} names no class; add {TARGET}: module.Class to it")
        if (key := repr((group, choice, target))) not in self._factories:
            self._factories[key] = Factory(group, choice, target)
        return self._factories[key]

    def _check_keys(self, rows: list[Row]) -> None:
        """A group's key must belong to one of the sweep's choices, at least."""
        for row in rows:
            for group in METHODS:
                self._factory(group, row)
        factories = list(self._factories.values())
        known = {*KEYS, *GROUPS, "sweep", "paired"}
        known |= {f"{factory.group}.{key}" for factory in factories for key in factory.keys}
        for key in self.grid.values:
            group, _, name = key.partition(".")
            own = [factory for factory in factories if factory.group == group]
            if key in RUN_KEYS and len(self.grid.values[key]) > 1:
                raise InputError(
                    f"{key} holds for the whole run and cannot be swept; give one value"
                )
            if key in KEYS or key in self._groups or any(f.takes(name) for f in own):
                continue
            is_left_over = key not in self.typed.values and group in self.typed.values
            if own and (name == TARGET or is_left_over):  # from a preset's replaced choice
                continue
            if not own:
                raise InputError(f"{key} is not a key; {suggestion(key, known)}")
            hint = suggestion(key, {other for other in known if other.startswith(f"{group}.")})
            if owners := [c for c in built_in_targets(group) if Factory(group, c).takes(name)]:
                hint = f"it goes with {group}={' or '.join(owners)}"
            labels = " or ".join(dict.fromkeys(factory.label for factory in own))
            raise InputError(f"{key} is not a key of {labels}; {hint}")

    def _settings(self, row: Row) -> Row:
        settings, factories = dict(self._base(row)), {g: self._factory(g, row) for g in METHODS}
        defaults = ChainMap(*(factory.dotted_defaults for factory in factories.values()))
        known = ChainMap(settings, row, defaults)
        for key, value in row.items():
            group, _, name = key.partition(".")
            if key in KEYS or (name and group in METHODS and factories[group].takes(name)):
                settings[key] = as_reference(key, value, known)
        return resolved(settings, defaults)

    def _point(self, row: Row) -> Point:
        settings = self._settings(row)
        components = {}
        for group in METHODS:
            factory, prefix = self._factory(group, row), f"{group}."
            own = {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}
            own.pop(TARGET, None)
            if (key := repr((id(factory), own))) not in self._components:
                self._components[key] = factory.build(own)
            components[group] = self._components[key]
        return make_point(settings, components)

    def _check_first_trials(self, points: list[tuple[Point, Row]]) -> None:
        sharing: dict[tuple, list[tuple[Point, Row]]] = {}
        for point, row in points:
            sharing.setdefault((id(point.scenario), point.request, point.seed), []).append(
                (point, row)
            )
        for together in sharing.values():
            first, row = together[0]
            label = f"scenario={first.config['scenario']['name']}"
            with self._at(row):
                instance = draw_checked(label, first.scenario, first.request, first.seed, 0)
            for point, row in together:
                with self._at(row):
                    check_on(point, instance)

    def _note_ignored_sizes(self, points: list[Point]) -> None:
        ignored = [key for key in REQUEST_KEYS if key in self.grid.values]
        fixed = [p for p in points if getattr(p.scenario, "fixed_instance", None) is not None]
        if ignored and fixed:
            _note(
                f"with scenario={fixed[0].config['scenario']['name']} the file alone sets the "
                f"sizes, tasks and weights, so it ignores {', '.join(ignored)}"
            )

    def _run_settings(self, row: Row) -> RunSettings:
        settings = self._settings(row)
        values = {key: checked(key, settings[key]) for key in RUN_KEYS}
        if values["parallel"] == "none" and values["ray.address"]:
            raise InputError("parallel=none runs without Ray; leave out either it or ray.address")
        return RunSettings(
            output_dir=run_directory(self.command, self.preset, self.typed, values["output_dir"]),
            parallel=values["parallel"],
            ray_address=values["ray.address"],
            n_actors=values["ray.n_actors"],
            ray_wait_s=values["ray.wait_s"],
            fail_fast=values["fail_fast"],
            trial_timeout_s=values["trial_timeout_s"],
        )

    def _of(self, row: Mapping[str, Any]) -> str:
        place = " ".join(f"{key}={spelt(row[key])}" for key in self.grid.swept)
        return f" (at {place})" if place else ""

    @contextmanager
    def _at(self, row: Row) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{error}{self._of(row)}") from error.__cause__


def _note(message: str) -> None:
    print(f"note: {message}", file=sys.stderr)
