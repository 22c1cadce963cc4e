"""index.html: one file with the figures, the table, the commands and the configuration."""

import base64
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
import yaml

from nomamec.report.labels import interval_text
from nomamec.report.layout import Layout
from nomamec.report.notes import Caution
from nomamec.results.manifest import Manifest

_MAX_ROWS = 500


def write_page(
    folder: Path,
    title: str,
    captions: Mapping[str, str],
    summary: pd.DataFrame,
    layout: Layout,
    metric: str,
    manifest: Manifest,
    notes: Sequence[str],
) -> Path:
    """Write index.html. `captions` is keyed by the figures, whose PNG files are in the folder."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    points = summary.head(_MAX_ROWS).to_dict("records")
    configs = [manifest["configs"][config_id]["config"] for config_id in layout.settings]
    commands = [_as_typed(command["arguments"]) for command in manifest["commands"]]
    latest = manifest["commands"][-1]
    page = environment.get_template("page.html.jinja").render(
        title=title,
        totals=summary[["n_trials", "n_infeasible", "n_failed"]].sum().to_dict(),
        n_points=len(summary),
        warnings=[note for note in notes if isinstance(note, Caution)],
        notes=[note for note in notes if not isinstance(note, Caution)],
        figures=[
            (name, caption, base64.b64encode((folder / f"{name}.png").read_bytes()).decode())
            for name, caption in captions.items()
        ],
        keys=layout.keys,
        metric=str(layout.quantity(metric)),
        rows=[_row(point, layout, metric) for point in points],
        commands=list(dict.fromkeys(commands)),
        configuration=yaml.safe_dump(_merged(configs), allow_unicode=True, default_flow_style=None),
        versions=latest["versions"] | {"git commit": latest["git_commit"] or "unknown"},
    )
    path = folder / "index.html"
    path.write_text(page, encoding="utf-8", errors="backslashreplace")
    return path


def _as_typed(arguments: list[str]) -> str:
    if arguments[:1] == ["run_sweep"]:
        return f"# From Python, by nomamec.run_sweep: {' '.join(arguments[1:])}"
    program = "nomamec" if arguments[:1] == ["score"] else "nomamec.sweep"
    return f"python -m {program} {shlex.join(arguments)}"


def _row(point: Mapping[Any, Any], layout: Layout, metric: str) -> dict[Any, Any]:
    config_id = point["config_id"]
    settings = layout.settings[config_id]
    return {
        **point,
        "names": ["" if v is None else layout.text(config_id, key) for key, v in settings.items()],
        "mean": interval_text(point[metric], point[f"{metric}_high"] - point[metric]),
    }


def _merged(values: list[Any]) -> Any:
    """The configurations as one, in which a key that differs lists its values under `swept`."""
    if all(isinstance(value, dict) for value in values):
        keys = dict.fromkeys(key for value in values for key in value)
        return {key: _merged([value[key] for value in values if key in value]) for key in keys}
    distinct = list({repr(value): value for value in values}.values())
    return distinct[0] if len(distinct) == 1 else {"swept": distinct}
