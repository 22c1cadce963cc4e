"""A whole report, from a run directory to its files."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from nomamec.model.errors import InputError
from nomamec.model.paths import expanded
from nomamec.report.comparisons import best_bounds, false_bounds
from nomamec.report.exports import latex_tables, write_csv, write_mat
from nomamec.report.figures import CAPTIONS, RunFigures
from nomamec.report.labels import METRICS
from nomamec.report.layout import Layout, arrange
from nomamec.report.options import Options, settle
from nomamec.report.page import write_page
from nomamec.report.style import save_figure, styled
from nomamec.results.load import load_table
from nomamec.results.manifest import Manifest, read_manifest, run_holding

_FIGURE_FILE = re.compile(rf"({'|'.join(CAPTIONS)})(_\d+)?\.(pdf|png|csv)")
_MAX_MESSAGES = 3


def write_report(
    run_dir: str | os.PathLike[str], output: str | os.PathLike[str] | None = None, **options: Any
) -> tuple[Path, list[str]]:
    """Write the report of a run, and return its index.html and the notes at the top of it.

    The options are those of the command: x, by, metric, reference, lead, title, where, trial.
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
            _publish(Path(draft), folder)
    except OSError as error:
        raise InputError(
            f"cannot write the report to {folder} ({error.strerror}); "
            "choose another folder with --output"
        ) from None
    return folder / "index.html", figures.notes


def _prepare(run_dir: Path, manifest: Manifest, chosen: Options) -> RunFigures:
    entries = manifest["configs"]
    configs = {c: entry["config"] for c, entry in entries.items() if not entry["superseded"]}
    trials = load_table(run_dir, "trials", list(configs))
    if trials.empty:
        raise InputError(
            f"{run_dir} has no finished trial yet; wait for the sweep, or run it again"
        )
    options, layout, notes = settle(configs, chosen, manifest["report"])
    if reasons := [entry["superseded"] for entry in entries.values() if entry["superseded"]]:
        notes.append(f"Earlier results are left out, as {'; '.join(dict.fromkeys(reasons))}.")
    subset, whole = "", arrange(configs)
    if n_false := false_bounds(trials, whole).sum():
        notes.append(
            f"Lower bounds left out as false, since another method went below them: {n_false:,}."
        )
    if options.where:
        # A bound holds even if the method that proved it is not drawn.
        trials["lower_bound"] = best_bounds(trials, whole)
        trials = trials[trials["config_id"].isin(list(layout.settings))]
        fixed = [key for key in whole.keys if key not in layout.keys]
        subset = whole.describe(next(iter(layout.settings)), fixed)
    if options.trial is not None and options.trial not in set(trials.trial[trials.status == "ok"]):
        raise InputError(f"trial {options.trial} is solved at no point; map another with --trial")
    figures = RunFigures(run_dir, trials, layout, options, notes, subset)
    notes += _notes_on(figures.summary, trials, layout)
    return figures


def _notes_on(summary: pd.DataFrame, trials: pd.DataFrame, layout: Layout) -> list[str]:
    notes = []
    if layout.along:
        notes.append(f"Along the x axis, {layout.x} moves with {', '.join(layout.along)}.")
    least, most = summary["n_trials"].min(), summary["n_trials"].max()
    if least < most:
        notes.append(
            f"The points have from {least:,} to {most:,} trials: the sweep is unfinished, or it "
            "gave them different numbers. Methods are compared on the trials that all of them have."
        )
    n_unsolved = summary["n_infeasible"] + summary["n_failed"]
    if n_unsolved.any():
        notes.append(
            "Some trials are infeasible or failed. Methods are compared on the trials that all of "
            "them solved, so the means leave out the hardest instances."
        )
    if n_empty := ((n_unsolved == summary["n_trials"]) & (n_unsolved > 0)).sum():
        notes.append(f"Points with no solved trial, which take no part in comparisons: {n_empty}.")
    if n_cut := summary["n_time_limit"].sum():
        notes.append(
            f"Searches ended by their time limit: {n_cut:,}. Their bounds may lie below the "
            "optimum, so a gap to them can overstate the gap to the optimum."
        )
    failures = trials.loc[trials["status"] == "failed", "message"].value_counts()
    return notes + [f"Failed, {n:,} times: {text}" for text, n in failures[:_MAX_MESSAGES].items()]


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
    row_of = {config_id: row for row, config_id in enumerate(summary["config_id"], start=1)}
    points = figures.trials["config_id"].map(row_of).astype(int)
    trials = figures.trials[["trial", *METRICS]].assign(summary_row=points)
    write_mat(tables | {"trials": trials}, folder / "results.mat")
    latex = latex_tables(summary, layout, metric, figures.subset)
    (folder / "table.tex").write_text(latex, encoding="utf-8")
    title = figures.options.title or figures.run_dir.resolve().name
    title += f" ({figures.subset})" if figures.subset else ""
    write_page(folder, title, captions, summary, layout, metric, manifest, figures.notes)


def _publish(draft: Path, folder: Path) -> None:
    """Figures of the previous report that this one lacks would mislead. Other files stay."""
    index = folder / "index.html"
    previous = index.read_text(encoding="utf-8", errors="replace") if index.is_file() else ""
    for file in folder.iterdir():
        if _FIGURE_FILE.fullmatch(file.name) and f'href="{file.name}"' in previous:
            file.unlink()
    for file in draft.iterdir():
        file.replace(folder / file.name)
