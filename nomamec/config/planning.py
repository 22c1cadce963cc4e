"""A sweep's whole grid, checked point by point and turned into a `Plan`."""

import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from nomamec.config.baselines import BuiltInScheme, default_solver
from nomamec.config.components import METHODS, TARGET, Component, Factory, built_in_targets
from nomamec.config.composition import GROUPS, Composer, one_line_errors
from nomamec.config.grid import Grid
from nomamec.config.interpolation import Interpolator, calls_resolver, is_interpolation
from nomamec.config.overrides import read_values
from nomamec.config.plan import Plan, Point, RunSettings
from nomamec.config.points import check_names, check_on, draw_checked, make_point
from nomamec.config.presets import Preset, find_preset, read_preset
from nomamec.config.schema import KEYS, REQUEST_KEYS, RUN_KEYS, checked
from nomamec.config.sharding import sharded
from nomamec.config.stored_ids import with_stored_ids
from nomamec.config.values import decoded, is_plain, spelt
from nomamec.matching.protocol import DEFAULT_SOLVER
from nomamec.model.errors import InputError, suggestion
from nomamec.model.paths import expanded
from nomamec.results.manifest import run_holding
from nomamec.results.shards import Shard
from nomamec.scenarios.protocol import fixed_instance_of

Row = dict[str, Any]
"""The values that the grid gives to one point, by dotted key."""


def is_basic(launcher_or_sweeper: DictConfig) -> bool:
    """Whether this is Hydra's own launcher or sweeper, and not a plug-in of Hydra's."""
    target = launcher_or_sweeper.get(TARGET, "") if launcher_or_sweeper else ""
    return target.startswith("hydra.") and target.endswith(("BasicLauncher", "BasicSweeper"))


class Planner:
    """Turns the user's values into a `Plan`.

    Each distinct config is composed, and each component built, once for all points that share it.

    values: what the user gave, with one entry for a fixed key. They replace a preset's.
    pairs: keys that move together. An empty one undoes the preset's.
    command: what the manifest records.
    """

    def __init__(
        self,
        composer: Composer,
        values: Mapping[str, list[Any]],
        pairs: Sequence[list[str]] = (),
        command: Sequence[str] = (),
        multirun: bool = False,
    ) -> None:
        if odd := [pair for pair in pairs if len(pair) == 1 or "[" in pair]:
            raise InputError(
                f"paired={','.join(odd[0])} must name two or more keys, as in "
                "paired=n_helpers,n_rbs; repeat paired= for each further axis"
            )
        self.composer, self._command = composer, tuple(command)
        given = self._with_choices_resolved(values)
        self.preset = self._preset(given.pop("sweep", []))
        self.typed = Grid(given, [pair for pair in pairs if pair])
        preset = Grid(self.preset.grid.values, [] if [] in pairs else self.preset.grid.pairs)
        grid = preset.overridden_by(self.typed)
        self.choices = {k: entries[0] for k, entries in grid.values.items() if composer.options(k)}
        config = composer.compose(self.choices)
        self.hydra, self._interpolator = config.hydra, Interpolator(config, command)
        self.is_multirun = multirun or self.hydra.mode == RunMode.MULTIRUN
        grid = self._sweeper_params().overridden_by(grid)
        self.grid = Grid(self._with_choices_resolved(grid.values), grid.pairs)
        self._groups = [key for key in self.grid.values if composer.options(key)]
        self._composed: dict[str, Row] = {}
        self._factories: dict[tuple, Factory] = {}
        self._components: dict[tuple, Component] = {}

    def plan(self) -> Plan:
        rows = [self._with_its_solver(row) for row in self.grid.rows()]
        self._check_keys(rows)
        settings = self._run_settings(rows[0])
        points: dict[str, tuple[Point, Row]] = {}
        for row in rows:
            with self._errors_at(row):
                point = self._point(row)
            kept = points.setdefault(point.config_id, (point, row))[0]
            if (kept.target_ci, kept.min_trials) != (point.target_ci, point.min_trials):
                raise InputError("one point has several target_ci or min_trials; give one of each")
            if point.n_trials > kept.n_trials:
                points[point.config_id] = point, row
            if point.config["scenario"] != kept.config["scenario"]:
                _note(
                    f"the input files are those of another point, which runs once{self._place(row)}"
                )
        check_names(self._components.values())
        settings = _without_actors_if_they_differ(settings, self._components.values())
        self._check_first_trials(list(points.values()))
        self._print_notes([point for point, _ in points.values()])
        paths = (path for component in self._components.values() for path in component.paths)
        plan = Plan(
            points=tuple(point for point, _ in points.values()),
            settings=settings,
            command=self._command,
            plugin_paths=tuple(dict.fromkeys(paths)),
            report=self.preset.report,
        )
        plan = with_stored_ids(plan)
        shard = self._settings(rows[0])["shard"]
        return plan if shard is None else sharded(plan, Shard.parse(shard))

    def _with_choices_resolved(self, values: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        """Resolve `${...}` in the groups' choices, which Hydra needs before it composes."""
        early = {k: v for k, v in values.items() if k == "sweep" or self.composer.options(k)}
        pending = {key: entries for key, entries in early.items() if calls_resolver(entries)}
        return {**values, **Interpolator().resolve(pending, {})}

    def _preset(self, given: list[Any]) -> Preset:
        names = list(dict.fromkeys(map(str, filter(None, given))))
        if len(names) > 1:
            raise InputError(
                f"sweep={','.join(names)} names several presets, and each is a run of its own; "
                f"give one a command, starting with sweep={names[0]}"
            )
        folders, options = self.composer.folders, self.composer.glob_options
        return read_preset(find_preset(names[0], folders), options) if names else Preset()

    def _sweeper_params(self) -> Grid:
        """The axes that a config gives in Hydra's own way, as hydra.sweeper.params."""
        with one_line_errors():
            params = (is_basic(self.hydra.sweeper) and self.hydra.sweeper.params) or {}
            texts = {str(key).lstrip("+"): str(text) for key, text in params.items()}
        return Grid(
            {key: read_values(key, t, self.composer.glob_options) for key, t in texts.items()}
        )

    def _with_its_solver(self, row: Row) -> Row:
        """Add the default solver of a row's search and scheme, unless the user has chosen one."""
        solver = default_solver(
            self._factory("matching", row).cls, self._factory("baseline", row).is_plugin
        )
        is_chosen = "solver" in row or self._base(row)["solver"] != DEFAULT_SOLVER
        return row if is_chosen or solver == DEFAULT_SOLVER else row | {"solver": solver}

    def _base(self, row: Row) -> Row:
        """What the config files give for this row's choices, by dotted key."""
        choices = {group: row[group] for group in (*self._groups, "solver") if group in row}
        if (key := repr(choices)) not in self._composed:
            settings = self._composed[key] = {"shard": None} | self.composer.settings(choices)
            if missing := [key for key in (*KEYS, *METHODS) if key not in settings]:
                raise InputError(f"the config has no {missing[0]}; list `config` in its defaults")
            for name in settings.keys() - KEYS:
                if name.partition(".")[0] not in METHODS:
                    hint = suggestion(name, KEYS)
                    raise InputError(f"a config sets the unknown key {name}; {hint}")
        return self._composed[key]

    def _factory(self, group: str, row: Row) -> Factory:
        if isinstance(row.get(group), Factory):
            return self._factories.setdefault((row[group],), row[group])
        base, target_key = self._base(row), f"{group}.{TARGET}"
        choice, target = str(base[group]), row.get(target_key, base.get(target_key))
        if not target and group == "baseline":
            return self._factories.setdefault((group, choice), BuiltInScheme(choice))
        if not target:
            raise InputError(f"{group}={choice} names no class; add {TARGET}: module.Class to it")
        if (key := (group, choice, str(target))) not in self._factories:
            self._factories[key] = Factory(*key)
        return self._factories[key]

    def _check_keys(self, rows: list[Row]) -> None:
        """Refuse unknown keys. A group's key must belong to at least one of its choices."""
        factories = dict.fromkeys(self._factory(group, row) for row in rows for group in METHODS)
        known = {*KEYS, *GROUPS, "sweep", "paired"}
        known |= {f"{factory.group}.{key}" for factory in factories for key in factory.keys}
        for key, values in self.grid.values.items():
            group, _, name = key.partition(".")
            own = [factory for factory in factories if factory.group == group]
            if key in RUN_KEYS and len(values) > 1:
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
            if group == "baseline" and not any(factory.is_plugin for factory in own):
                hint = (
                    "a built-in scheme has no keys, but baseline=nomamec.schemes.HelperAssisted has"
                )
            labels = " or ".join(dict.fromkeys(factory.label for factory in own))
            raise InputError(f"{key} is not a key of {labels}; {hint}")

    def _settings(self, row: Row, **more: str) -> Row:
        """Every key's value at this row, but for the defaults that classes hold."""
        factories = {group: self._factory(group, row) for group in METHODS}
        settings = {key: v for key, v in self._base(row).items() if key not in METHODS} | more
        pending = {key: value for key, value in settings.items() if "${" in str(value)}
        defaults = {k: v for f in factories.values() for k, v in f.dotted_defaults.items()}
        defaults |= {f"{group}.name": factory.name for group, factory in factories.items()}
        known = ChainMap(settings, row, defaults)
        for key, value in row.items():
            group, _, name = key.partition(".")
            if key in KEYS or (name and group in METHODS and factories[group].takes(name)):
                settings[key] = pending[key] = value
                if not is_interpolation(key, value, known):
                    del pending[key]
        return settings | self._interpolator.resolve(pending, defaults | settings)

    def _point(self, row: Row) -> Point:
        settings = self._settings(row)
        components = {}
        for group in METHODS:
            factory, prefix = self._factory(group, row), f"{group}."
            own = {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}
            own.pop(TARGET, None)
            key = (factory, *((k, repr(v) if is_plain(v) else id(v)) for k, v in own.items()))
            if key not in self._components:
                self._components[key] = factory.build(own)
            components[group] = self._components[key]
        return make_point(settings, components)

    def _check_first_trials(self, points: list[tuple[Point, Row]]) -> None:
        """Draw trial 0 of every point, and check that its solver and search can work on it."""
        sharing: dict[tuple, list[tuple[Point, Row]]] = {}
        for point, row in points:
            instances = id(point.scenario), point.request, point.seed
            sharing.setdefault(instances, []).append((point, row))
        for together in sharing.values():
            first, row = together[0]
            label = f"scenario={first.config['scenario']['name']}"
            with self._errors_at(row):
                instance = draw_checked(label, first.scenario, first.request, first.seed, 0)
            for point, row in together:
                with self._errors_at(row):
                    check_on(point, instance)

    def _print_notes(self, points: list[Point]) -> None:
        ignored = [key for key in REQUEST_KEYS if key in self.grid.values]
        fixed = [p for p in points if fixed_instance_of(p.scenario) is not None]
        if ignored and fixed:
            _note(
                f"with scenario={fixed[0].config['scenario']['name']} the file alone sets the "
                f"sizes, tasks and weights, so it ignores {', '.join(ignored)}"
            )
        for note in dict.fromkeys(note for point in points for note in point.notes):
            _note(note)
        for warning in dict.fromkeys(warning for point in points for warning in point.warnings):
            _note(warning, "warning")

    def _run_settings(self, row: Row) -> RunSettings:
        settings = self._settings(row)
        values = {key: checked(key, settings[key]) for key in RUN_KEYS}
        if values["parallel"] == "none" and values["ray.address"]:
            raise InputError("parallel=none runs without Ray; leave out either it or ray.address")
        return RunSettings(
            output_dir=self.run_directory(row),
            parallel=values["parallel"],
            ray_address=values["ray.address"],
            n_actors=values["ray.n_actors"],
            ray_wait_s=values["ray.wait_s"],
            fail_fast=values["fail_fast"],
            trial_timeout_s=values["trial_timeout_s"],
        )

    def run_directory(self, row: Row, searched: Sequence[str] = ()) -> Path:
        """`output_dir`, or else the directory in Hydra's config, or else one named after the keys.

        `searched` are the keys whose values another sweeper chooses.
        """
        sweep, run = self.hydra.sweep, self.hydra.run
        nodes = [sweep, run] if self.is_multirun else [run, sweep]
        texts = [str(cast(dict, OmegaConf.to_container(node))["dir"]) for node in nodes]
        is_given = row.get("output_dir") or self._base(row)["output_dir"]
        text = None if is_given else next((t for t in texts if t != "${output_dir}"), None)
        settings = self._settings(row, **({"run_dir": text} if text else {}))
        if given := checked("output_dir", settings["run_dir" if text else "output_dir"]):
            if run_dir := run_holding(expanded(given)):
                raise InputError(
                    f"output_dir={given} lies in a table of the run {run_dir}; "
                    "give that run's directory or a new one"
                )
            return expanded(given)
        # Name it after resolved values: the jobs of an array all type the same `${oc.env:...}`.
        values = {
            key: [decoded(settings.get(key)), *entries[1:]] if calls_resolver(entries) else entries
            for key, entries in self.typed.values.items()
        }
        named = Grid(values | {key: [None, None] for key in searched}, self.typed.pairs)
        stem = "_".join(filter(None, (self.composer.config_name, self.preset.name)))
        return Path("outputs", named.directory_name(stem, self.preset.grid.swept))

    def _place(self, row: Mapping[str, Any]) -> str:
        """The end of a message, which says where in the grid the row is."""
        place = " ".join(f"{key}={spelt(row[key])}" for key in self.grid.swept)
        return f" (at {place})" if place else ""

    @contextmanager
    def _errors_at(self, row: Row) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{error}{self._place(row)}") from error.__cause__


def _without_actors_if_they_differ(run: RunSettings, parts: Iterable[Component]) -> RunSettings:
    """Keep the trials here if a module was changed in this process, as actors import its file."""
    if not (names := sorted({name for part in parts for name in part.code.set_after_import})):
        return run
    reason = f"this process holds another {' and '.join(names)} than an import gives"
    advice = "make it a parameter of your class, or reload the module"
    if run.ray_address:
        raise InputError(f"{reason}, and a cluster would not see that; {advice}")
    if run.parallel == "none":
        _note(f"{reason}, which counts as a change of the plug-in")
    else:
        _note(f"{reason}, so the trials run here, on one core. To use actors, {advice}", "warning")
    return replace(run, parallel="none")


def _note(message: str, kind: str = "note") -> None:
    print(f"{kind}: {message}", file=sys.stderr)
