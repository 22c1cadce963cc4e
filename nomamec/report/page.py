"""index.html: one file with the figures, the table, the commands and the configuration."""

import base64
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import yaml

from nomamec.report.figures import RunFigures
from nomamec.report.labels import interval_text
from nomamec.report.notes import Caution
from nomamec.report.ownership import RECORD
from nomamec.results.manifest import Manifest
from nomamec.results.schema import COMPONENTS

_MAX_ROWS = 500
_SHARD = re.compile(r"^shard=(\d+)/")
_ENERGIES = {"sum_energy_j": "UEs' energy (J)", "sum_helper_energy_j": "Helpers' energy (J)"}


class Shown(NamedTuple):
    """A figure on the page. One that only gathers other figures gets links, and no picture."""

    name: str
    caption: str
    footnotes: list[str]
    has_panels: bool


class _Section(NamedTuple):
    """Rows of the table of points, under a heading that may be empty."""

    heading: str
    rows: list[dict[Any, Any]]


def write_page(
    path: Path,
    run_name: str,
    shown: list[Shown],
    file_names: Mapping[str, str],
    figures: RunFigures,
    manifest: Manifest,
) -> None:
    """Write the page beside the figures' files. `file_names` has those that had to be renamed."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )

    def file(name: str) -> str:
        return file_names.get(name, name)

    def picture(name: str) -> str:
        return base64.b64encode(path.with_name(file(f"{name}.png")).read_bytes()).decode()

    summary, layout, notes = figures.summary, figures.layout, figures.notes
    metrics = [figures.metric]
    if summary["sum_helper_energy_j"].gt(0).any():
        metrics = list(dict.fromkeys([*metrics, *_ENERGIES]))
    configs = [manifest["configs"][config_id]["config"] for config_id in layout.stored_ids]
    sections, footnotes = _table(figures, metrics)
    title = figures.options.title or run_name
    page = environment.get_template("page.html.jinja").render(
        title=f"{title} ({figures.subset})" if figures.subset else title,
        totals=summary[["n_trials", "n_infeasible", "n_failed"]].sum().to_dict(),
        n_points=len(summary),
        warnings=[note for note in notes if isinstance(note, Caution)],
        notes=[note for note in notes if not isinstance(note, Caution)],
        figures=shown,
        file=file,
        picture=picture,
        record=RECORD,
        metrics=[str(layout.quantity(figures.metric)), *map(_ENERGIES.get, metrics[1:])],
        sections=sections,
        max_rows=_MAX_ROWS,
        footnotes=footnotes,
        channel=layout.channel_of(layout.settings),
        commands=_commands(manifest["commands"]),
        configuration=yaml.safe_dump(
            _summed_up(configs), allow_unicode=True, default_flow_style=None, sort_keys=False
        ),
        versions=_versions(manifest["commands"], layout.stored_ids),
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _commands(commands: list[dict[str, Any]]) -> list[str]:
    """Each command once. The shards of a command share a line."""
    shards: dict[str, set[int]] = {}
    for command in commands:
        arguments = command["arguments"]
        indices = {int(found[1]) for found in map(_SHARD.match, arguments) if found}
        line = _as_typed([_SHARD.sub("shard=I/", word) for word in arguments])
        shards.setdefault(line, set()).update(indices)
    return [
        line + (f"  # I = {', '.join(map(str, sorted(indices)))}" if indices else "")
        for line, indices in shards.items()
    ]


def _versions(commands: list[dict[str, Any]], config_ids: list[str]) -> dict[str, str]:
    """Every version of each package that a command for these points ran with."""
    found: dict[str, dict[str, None]] = {}
    wanted = set(config_ids)
    for command in commands:
        if not wanted.isdisjoint(command["config_ids"]):
            own = command["versions"] | {"git commit": command["git_commit"] or "unknown"}
            for name, version in own.items():
                found.setdefault(name, {})[version] = None
    return {name: ", ".join(versions) for name, versions in found.items()}


def _as_typed(arguments: list[str]) -> str:
    if arguments[:1] == ["run_sweep"]:
        return f"# From Python, by nomamec.run_sweep: {' '.join(arguments[1:])}"
    program = "nomamec" if arguments[:1] == ["score"] else "nomamec.sweep"
    return f"python -m {program} {shlex.join(arguments)}"


def _table(figures: RunFigures, metrics: list[str]) -> tuple[list[_Section], list[str]]:
    """The table of points, and the caveats that its rows' `marks` count from 1.

    Methods that share their instances stand together, under those instances' settings.
    """
    layout, points = figures.layout, figures.summary.head(_MAX_ROWS)
    caveats = figures.caveats.of(points, metrics)
    shared = layout.instance_keys
    if len(layout.groups(shared)) == len(layout.settings):
        shared = ()
    own_keys = [key for key in layout.keys if key not in shared]
    rows = {row["config_id"]: row for row in points.to_dict("records")}
    for config_id, row in rows.items():
        row["name"] = layout.describe(config_id, own_keys) or "The only point"
        row["means"] = [interval_text(row[m], row[f"{m}_high"] - row[m]) for m in metrics]
        row["marks"] = [n for n, c in enumerate(caveats, start=1) if config_id in c.points]
    sections = [
        _Section(layout.describe(group[0], shared), [rows[config_id] for config_id in group])
        for group in layout.groups(shared, rows)
    ]
    return sections, [caveat.text for caveat in caveats]


def _summed_up(configs: list[dict[str, Any]]) -> dict[str, Any]:
    """The configurations as one, with an entry for each search, solver, scheme and scenario."""
    merged = _merged([{k: v for k, v in c.items() if k not in COMPONENTS} for c in configs])
    for group in COMPONENTS:
        choices: dict[tuple, list[dict[str, Any]]] = {}
        for own in (config[group] for config in configs):
            choice = own["name"], own.get("_target_"), own.get("scored")
            choices.setdefault(choice, []).append(own)
        entries = [_merged(settings) for settings in choices.values()]
        merged[group] = entries[0] if len(entries) == 1 else entries
    return merged


def _merged(values: list[Any]) -> Any:
    """The settings as one, in which a key that differs lists its values under `swept`."""
    if all(isinstance(value, dict) for value in values):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: _merged([value[key] for value in values if key in value]) for key in keys}
    distinct = list({repr(value): value for value in values}.values())
    return distinct[0] if len(distinct) == 1 else {"swept": distinct}
