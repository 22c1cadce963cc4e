"""Taking over what `optimal` proved under a lower `matching.time_limit_s`.

The limit is part of `config_id`, so raising it makes a new point. But a trial that closed its gap
in time has all that the new point promises. Its rows are copied under the new `config_id`, with
the `wall_s` that they took, and the old point keeps its own. A trial that the limit ended is never
copied, and neither is one from a higher limit, which the new point might not have proven.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.config.plan import Point
from nomamec.model.audit import TOLERANCE
from nomamec.model.errors import InputError
from nomamec.proofs.optimal import Optimal
from nomamec.results.folders import is_study
from nomamec.results.manifest import read_manifest
from nomamec.results.schema import SCHEMAS, Tables
from nomamec.results.store import Store, by_config
from nomamec.results.study import Study
from nomamec.runner.ledger import Ledger
from nomamec.runner.signals import Stop
from nomamec.solvers.protocol import EXACT_TOLERANCE

_TRIALS_PER_PASS = 50_000  # Each pass reads the tables once, and holds this many trials' rows.
_PROOF_COLUMNS = ("status", "message", "hit_time_limit", "lower_bound", "medt", "sum_edt")


def reuse_proven_trials(
    ledgers: Iterable[Ledger],
    study_dir: Path,
    store: Store,
    notify: Callable[[str], None],
    stop: Stop,
) -> None:
    """Store each missing trial that is proven in `study_dir` under a lower time limit."""
    n_reused = 0
    for takers, tables in _proven_rows(ledgers, study_dir, notify):
        n_reused += sum(_copy(tables, ledger, store) for ledger in takers)
        store.save_if_due()
        if stop:
            break
    if n_reused:
        notify(f"Trials taken over, as a lower matching.time_limit_s proved them: {n_reused:,}")


def note_reusable_trials(
    ledgers: Iterable[Ledger], study_dir: Path, notify: Callable[[str], None]
) -> None:
    """Enter in the ledgers what `reuse_proven_trials` would store, and write nothing."""
    n_reusable = 0
    for takers, tables in _proven_rows(ledgers, study_dir, notify, tables=["trials"]):
        # Their times say nothing of the harder trials that are left.
        rows = tables["trials"].drop_columns("wall_s")
        rows = rows.append_column("wall_s", pa.nulls(rows.num_rows, pa.float64()))
        for ledger in takers:
            n_reusable += int(ledger.wants(rows["trial"].to_numpy()).sum())
            ledger.restore(rows)
    if n_reusable:
        notify(f"Counted as stored, as a lower matching.time_limit_s proved them: {n_reusable:,}")


def _proven_rows(
    ledgers: Iterable[Ledger],
    study_dir: Path,
    notify: Callable[[str], None],
    tables: Collection[str] = tuple(SCHEMAS),
) -> Iterator[tuple[list[Ledger], Tables]]:
    """Proven trials of one stored point after another, each with the ledgers that may take them."""
    unfinished = [
        ledger
        for ledger in ledgers
        if type(ledger.point.search) is Optimal and not ledger.is_handed_out
    ]
    if not (unfinished and is_study(study_dir)):
        return
    try:
        if not (takers := _takers_by_source(unfinished, read_manifest(study_dir)["configs"])):
            return
        study = Study(study_dir, list(takers))
        for chosen in _passes(study, takers):
            rows = {table: _read(study, table, chosen) for table in tables}
            for source_id in chosen:
                yield takers[source_id], {table: rows[table][source_id] for table in tables}
    except InputError as error:
        notify(f"Trials proven under a lower time limit are not taken over: {error}")


def _takers_by_source(ledgers: list[Ledger], entries: Mapping[str, Any]) -> dict[str, list[Ledger]]:
    """{a stored point's config_id: the ledgers whose points differ only by a higher limit}."""
    alike = defaultdict(list)
    for ledger in ledgers:
        rest, limit_s = _split_off_limit(ledger.point.identity)
        alike[rest].append((limit_s, ledger))
    takers = {}
    for config_id, entry in entries.items():
        rest, stored_limit_s = _split_off_limit(entry["identity"])
        if higher := [ledger for limit_s, ledger in alike[rest] if limit_s > stored_limit_s]:
            takers[config_id] = higher
    return takers


def _split_off_limit(identity: Mapping[str, Any]) -> tuple[str, Any]:
    """All that `config_id` stands for but the search's time limit, as text; and that limit."""
    search = identity.get("matching", {})
    settings = dict(search.get("settings", {}))
    limit_s = settings.pop("time_limit_s", np.nan)
    rest = {**identity, "matching": {**search, "settings": settings}}
    return json.dumps(rest, sort_keys=True), limit_s


def _passes(study: Study, takers: dict[str, list[Ledger]]) -> list[dict[str, list[int]]]:
    """The proven trials that some ledger lacks, as {config_id: trials} for each pass."""
    passes: list[dict[str, list[int]]] = []
    n_chosen = 0
    for chunk in study.scan("trials", _PROOF_COLUMNS):
        for source_id, rows in by_config(chunk):
            trials = rows.filter(_is_proven(takers[source_id][0].point))["trial"].to_numpy()
            is_wanted = np.any([ledger.wants(trials) for ledger in takers[source_id]], axis=0)
            for trial in trials[is_wanted].tolist():
                if n_chosen % _TRIALS_PER_PASS == 0:
                    passes.append(defaultdict(list))
                passes[-1][source_id].append(trial)
                n_chosen += 1
    return passes


def _is_proven(point: Point) -> pc.Expression:
    """The rows whose own columns show a closed gap, or a proof that nothing is feasible."""
    status = pc.field("status")
    value = pc.field("medt" if point.objective == "max" else "sum_edt")
    gap = max(cast(Optimal, point.search).gap, EXACT_TOLERANCE)
    is_within_gap = value <= pc.field("lower_bound") * ((1 + gap) * (1 + TOLERANCE))
    is_refuted = (status == "infeasible") & pc.starts_with(pc.field("message"), "proven")
    return ~pc.field("hit_time_limit") & (((status == "ok") & is_within_gap) | is_refuted)


def _read(study: Study, table: str, chosen: dict[str, list[int]]) -> dict[str, pa.Table]:
    """One table's rows of the chosen trials, by config_id and in order of trial."""
    chunks = study.scan(table)
    empty = next(chunks)
    found = {source_id: [empty] for source_id in chosen}
    for chunk in chunks:
        for source_id, rows in by_config(chunk):
            if source_id in chosen:
                found[source_id].append(rows.filter(pc.field("trial").isin(chosen[source_id])))
    return {key: pa.concat_tables(parts).sort_by("trial") for key, parts in found.items()}


def _copy(tables: Tables, ledger: Ledger, store: Store) -> int:
    """Store those of the trials that the ledger lacks as its point's, and return their number."""
    proven = tables["trials"]["trial"].to_numpy()
    wanted = proven[ledger.wants(proven)]
    if not wanted.size:
        return 0
    is_wanted = pc.field("trial").isin(wanted)
    copies = {name: _as_of(ledger.point, rows.filter(is_wanted)) for name, rows in tables.items()}
    ledger.n_taken += wanted.size
    for released in ledger.record(copies):
        store.add(ledger.point.config_id, released)
    return wanted.size


def _as_of(point: Point, rows: pa.Table) -> pa.Table:
    """The rows, with this point's id and settings in place of their own."""
    texts = {
        "config_id": point.config_id,
        "config": json.dumps(point.config),
        "scenario_path": point.config["scenario"].get("path"),
    }
    for name in texts.keys() & rows.column_names:
        field = rows.schema.field(name)
        column = pa.repeat(pa.scalar(texts[name], field.type), rows.num_rows)
        rows = rows.set_column(rows.column_names.index(name), field, column)
    return rows
