"""A whole report, from a run directory to its files."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from nomamec.model.errors import InputError
from nomamec.model.paths import FilePath, expanded
from nomamec.report.arranging import arrange
from nomamec.report.bounds import false_bounds, with_best_bounds
from nomamec.report.draw import GAP
from nomamec.report.exports import write_csv, write_mat
from nomamec.report.figures import RunFigures
from nomamec.report.labels import METRICS
from nomamec.report.latex import latex_tables
from nomamec.report.latex_text import letters_beyond_pdflatex
from nomamec.report.layout import Layout
from nomamec.report.loading import load_columns, stored_warnings
from nomamec.report.namesakes import told_apart
from nomamec.report.notes import Caution, notes_on_inputs, notes_on_trials, notes_on_warnings
from nomamec.report.options import Options, resolve_options
from nomamec.report.ownership import names_beside, own_files
from nomamec.report.page import Shown, write_page
from nomamec.report.point_warnings import PointWarnings
from nomamec.report.publish import publish
from nomamec.report.style import figure_of, save_figure, styled
from nomamec.results.folders import Runs, named_runs, spelt_runs
from nomamec.results.manifest import Manifest, read_manifest, run_holding
from nomamec.results.study import Study
from nomamec.results.versions import labelled_configs

_COLUMNS = ("status", "objective", "hit_time_limit", "lower_bound", *METRICS)
_TRIAL_COLUMNS = (*METRICS, "hit_time_limit")  # Of the struct `trials` in results.mat.
_PAGE = "index.html"
_DISAGREEMENT = "the runs hold different results for some trials, and the first run's are used"


def write_report(
    run_dir: Runs, output: FilePath | None = None, **options: Any
) -> tuple[Path, list[str]]:
    """Write the report of a run or of a list of runs. Return its page, and the notes at its top.

    The options are those of the command: x, by, metric, reference, lead, title, where, trial,
    label, pool, gap_scale.
    """
    runs = named_runs(run_dir)
    manifest = read_manifest(runs)
    if output is None and len(runs) > 1:
        raise InputError(
            "a report of several runs needs a folder of its own; name it with --output"
        )
    figures = _prepare(runs, manifest, Options(**options))
    folder = runs[0] / "report" if output is None else expanded(output)
    run_names = [run.resolve().name for run in runs]
    if run_holding(folder):
        raise InputError(f"{folder} holds a table of the run; choose another folder with --output")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # The old report stays whole until the new one is.
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as name:
            draft = Path(name)
            shown = _write_files(draft, figures, run_names[0])
            own = own_files(folder)
            names = _avoid_users_files(draft, folder, own, figures.notes)
            page = names.get(_PAGE, _PAGE)
            write_page(draft / page, ", ".join(run_names), shown, names, figures, manifest)
            folder = publish(draft, folder, own, figures.notes)
    except OSError as error:
        raise InputError(
            f"cannot write the report to {folder} ({error.strerror}); "
            "choose another folder with --output"
        ) from None
    return folder / page, figures.notes


def _prepare(runs: Runs, manifest: Manifest, chosen: Options) -> RunFigures:
    """Read the trials, settle the options, and gather the notes that need no figure."""
    entries = manifest["configs"]
    configs, on_versions = labelled_configs(
        {c: e for c, e in entries.items() if not e["superseded"]}
    )
    trials = load_columns(runs, "trials", list(configs), _COLUMNS)
    if trials.empty:
        raise InputError(
            f"{spelt_runs(runs)} has no finished trial yet; wait for the sweep, or run it again"
        )
    distinct, on_names = told_apart(configs)
    options, layout, notes = resolve_options(distinct, chosen, manifest["report"])
    disagreements = Study(runs, layout.stored_ids).disagreements()
    notes += map(Caution, [*on_versions, *on_names, *disagreements.sentences()])
    if reasons := [entry["superseded"] for entry in entries.values() if entry["superseded"]]:
        notes.append(f"Earlier results are left out, as {'; '.join(dict.fromkeys(reasons))}.")
    subset, whole = "", replace(arrange(distinct), renames=layout.renames)
    if n_false := false_bounds(trials, whole).sum():
        text = f"Lower bounds left out as false, since another method went below them: {n_false:,}."
        notes.append(Caution(text))
    if options.where:
        # A bound and its caveats hold even if the method that proved it is not drawn.
        trials = with_best_bounds(trials, whole)
        trials = trials[trials["config_id"].isin(layout.stored_ids)]
        subset = _shared_settings(whole, layout.stored_ids)
    if options.trial is not None and "ok" not in set(trials.status[trials.trial == options.trial]):
        raise InputError(f"trial {options.trial} is solved at no point; map another with --trial")
    of_inputs = {c: list(entries[c].get("warnings", ())) for c in layout.stored_ids}
    for config_id in of_inputs.keys() & disagreements.points_concerned:
        of_inputs[config_id].append(_DISAGREEMENT)
    warnings = PointWarnings(of_inputs, stored_warnings(runs, layout.stored_ids))
    notes += notes_on_warnings(warnings.of_trials)
    figures = RunFigures(runs, layout.pool(trials), layout, options, notes, warnings, subset)
    notes += notes_on_trials(runs, figures.summary, layout)
    caveats = figures.caveats.of(figures.summary, METRICS) + figures.caveats.of_bounds(figures.gaps)
    notes += [caveat.text for caveat in caveats if not caveat.is_warning]  # Those come in full.
    notes += notes_on_inputs(entries, layout)
    return figures


def _shared_settings(whole: Layout, config_ids: list[str]) -> str:
    """The swept values that these points of a run have in common, in words."""
    fixed = [key for key in whole.keys if len(whole.groups([key], config_ids)) == 1]
    return whole.describe(config_ids[0], fixed)


def _write_files(folder: Path, figures: RunFigures, run_name: str) -> list[Shown]:
    """Write all but the page, and return the figures that it lists."""
    layout, shown = figures.layout, []
    tables = {"summary": figures.caveats.added_to(figures.summary)}
    write_csv(tables["summary"], folder / "summary.csv")
    with styled():
        for name, caption, footnotes, ax, table, numbered_name, has_panels in figures:
            save_figure(ax, folder / f"{name}.pdf")
            figure_of(ax).set_layout_engine("none")  # Both files get the one layout.
            save_figure(ax, folder / f"{name}.png")
            write_csv(table, folder / f"{name}.csv")
            for suffix in (".pdf", ".png", ".csv") if numbered_name else ():
                shutil.copyfile(folder / (name + suffix), folder / (numbered_name + suffix))
            tables[numbered_name or name] = table
            shown.append(Shown(name, caption, footnotes, has_panels))
    trials = dict(layout.unpool(figures.trials["trial"]).items())
    trials |= {name: figures.trials[name] for name in _TRIAL_COLUMNS}
    trials["summary_row"] = 1 + layout.numbers_of(figures.trials["config_id"], layout.keys)
    write_mat(tables | {"trials": pd.DataFrame(trials, copy=False)}, folder / "results.mat")
    _write_latex(folder / "table.tex", figures, run_name)
    return shown


def _write_latex(path: Path, figures: RunFigures, run_name: str) -> None:
    summary, layout, caveats = figures.summary, figures.layout, figures.caveats
    latex = latex_tables(summary, layout, figures.metric, run_name, caveats, figures.subset)
    if str(figures.options.lead).startswith("gap") and not figures.gaps.empty:
        gaps = figures.gaps.merge(summary[["config_id", "n_trials", "unsolved_pct"]])
        label = f"{run_name}-gap"
        latex += "\n" + latex_tables(gaps, layout, "gap_pct", label, caveats, figures.subset, GAP)
    if letters := letters_beyond_pdflatex(latex):
        figures.notes.append(
            f"{path.name} needs XeLaTeX or LuaLaTeX, with a font that has {letters}. "
            "For pdfLaTeX, give other names with --label."
        )
    path.write_text(latex, encoding="utf-8")


def _avoid_users_files(
    draft: Path, folder: Path, own: dict[str, str], notes: list[str]
) -> dict[str, str]:
    """Rename the draft's files that would replace a user's, and return the new names."""
    names = names_beside(draft, folder, own, _PAGE)
    for name, other in names.items():
        if name != _PAGE:
            (draft / name).rename(draft / other)
        notes.append(
            Caution(
                f"{name} is your own file or was edited, so it stays as it is, and the report's is "
                f"{other}. Delete {name} to have it written again."
            )
        )
    return names
