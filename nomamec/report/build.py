"""A whole report, from a run directory to its files."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from nomamec.model.errors import InputError
from nomamec.model.paths import expanded
from nomamec.report.comparisons import best_bounds, false_bounds
from nomamec.report.draw import GAP
from nomamec.report.exports import write_csv, write_mat
from nomamec.report.figures import RunFigures
from nomamec.report.labels import METRICS
from nomamec.report.latex import latex_tables
from nomamec.report.layout import arrange
from nomamec.report.loading import load_columns
from nomamec.report.notes import Caution, notes_on_inputs, notes_on_trials
from nomamec.report.options import Options, resolve_options
from nomamec.report.page import write_page
from nomamec.report.publish import publish
from nomamec.report.style import save_figure, styled
from nomamec.results.manifest import Manifest, read_manifest, run_holding

_COLUMNS = ("status", "objective", "hit_time_limit", "lower_bound", *METRICS)


def write_report(
    run_dir: str | os.PathLike[str], output: str | os.PathLike[str] | None = None, **options: Any
) -> tuple[Path, list[str]]:
    """Write the report of a run, and return its index.html and the notes at the top of it.

    The options are those of the command: x, by, metric, reference, lead, title, where, trial,
    label.
    """
    run_dir = expanded(run_dir)
    manifest = read_manifest(run_dir)
    figures = _prepare(run_dir, manifest, Options(**options))
    folder = run_dir / "report" if output is None else expanded(output)
    if run_holding(folder):
        raise InputError(f"{folder} holds a table of the run; choose another folder with --output")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The old report stays whole until the new one is.
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as draft:
            _write_files(Path(draft), figures, manifest)
            folder = publish(Path(draft), folder, figures.notes)
    except OSError as error:
        raise InputError(
            f"cannot write the report to {folder} ({error.strerror}); "
            "choose another folder with --output"
        ) from None
    return folder / "index.html", figures.notes


def _prepare(run_dir: Path, manifest: Manifest, chosen: Options) -> RunFigures:
    entries = manifest["configs"]
    configs = {c: entry["config"] for c, entry in entries.items() if not entry["superseded"]}
    trials = load_columns(run_dir, "trials", list(configs), _COLUMNS)
    if trials.empty:
        raise InputError(
            f"{run_dir} has no finished trial yet; wait for the sweep, or run it again"
        )
    options, layout, notes = resolve_options(configs, chosen, manifest["report"])
    if reasons := [entry["superseded"] for entry in entries.values() if entry["superseded"]]:
        notes.append(f"Earlier results are left out, as {'; '.join(dict.fromkeys(reasons))}.")
    subset, whole = "", replace(arrange(configs), renames=layout.renames)
    if n_false := false_bounds(trials, whole).sum():
        text = f"Lower bounds left out as false, since another method went below them: {n_false:,}."
        notes.append(Caution(text))
    if options.where:
        # A bound holds even if the method that proved it is not drawn.
        trials["lower_bound"] = best_bounds(trials, whole)
        trials = trials[trials["config_id"].isin(list(layout.settings))]
        fixed = [key for key in whole.keys if key not in layout.keys]
        subset = whole.describe(next(iter(layout.settings)), fixed)
    if (
        options.trial is not None
        and not (trials.status[trials.trial == options.trial] == "ok").any()
    ):
        raise InputError(f"trial {options.trial} is solved at no point; map another with --trial")
    figures = RunFigures(run_dir, trials, layout, options, notes, subset)
    notes += [*notes_on_trials(run_dir, figures.summary, layout), *notes_on_inputs(entries, layout)]
    return figures


def _write_files(folder: Path, figures: RunFigures, manifest: Manifest) -> None:
    summary, layout, metric = figures.summary, figures.layout, figures.metric
    tables, captions = {"summary": summary}, {}
    with styled():
        for name, caption, ax, table in figures:
            save_figure(ax, folder / f"{name}.pdf")
            ax.figure.figure.set_layout_engine("none")  # Both files get the one layout.
            save_figure(ax, folder / f"{name}.png")
            tables[name], captions[name] = table, caption
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    points = 1 + layout.numbers_of(figures.trials["config_id"], layout.keys)
    trials = {name: figures.trials[name] for name in ("trial", *METRICS)} | {"summary_row": points}
    write_mat(tables | {"trials": pd.DataFrame(trials, copy=False)}, folder / "results.mat")
    name = figures.run_dir.resolve().name
    latex = latex_tables(summary, layout, metric, name, figures.subset)
    if str(figures.options.lead).startswith("gap") and not figures.gaps.empty:
        gaps = figures.gaps.merge(summary[["config_id", "n_trials", "unsolved_pct"]])
        latex += "\n" + latex_tables(gaps, layout, "gap_pct", f"{name}-gap", figures.subset, GAP)
    (folder / "table.tex").write_text(latex, encoding="utf-8")
    title = (figures.options.title or name) + (f" ({figures.subset})" if figures.subset else "")
    write_page(folder, title, captions, summary, layout, metric, manifest, figures.notes)
