"""Checks a whole answer table, and turns its rows into matchings and allocations."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches
from hashlib import sha256

import numpy as np
import pandas as pd

from nomamec.config.baselines import scheme_of
from nomamec.config.components import Component
from nomamec.exchange.answer_files import Labels, is_column
from nomamec.exchange.answer_keys import Chosen, Target, key_titles, targets_of
from nomamec.exchange.given import NEARLY_WHOLE, NONE
from nomamec.exchange.goals import Goal
from nomamec.exchange.own_variables import VariableReader
from nomamec.exchange.sets import InstanceSet
from nomamec.files.tables import SharedTitle, TitledTable
from nomamec.files.tables.numbers import is_missing
from nomamec.model.allocation import AnyAllocation, UeAllocation
from nomamec.model.errors import InputError
from nomamec.model.formulas.scheme import Variables
from nomamec.model.instance import FloatArray
from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem
from nomamec.results.schema import PARTNERS, SCHEMAS, VARIABLES

COSTS = ("wall_s", "n_candidates")
"""What finding an answer took, which only its author can know."""

# The columns of an allocation that belong to the link to each kind of partner.
_LINKS = {
    "helper": ("share_helper", "power_helper_w", "tx_helper_s"),
    "server": ("share_server", "power_server_w", "tx_server_s", "server_cpu_hz"),
    "second_server": tuple(name for name in UeAllocation._fields if "second_server" in name),
}
_MAX_RANGES = 8


@dataclass(frozen=True, eq=False)
class Answers:
    """One goal's rows, in order of trial and UE. Indices start at 0, and `NONE` is no partner.

    rows: has the table's row numbers as its index.
    variables: each trial's allocation under a user's scheme, if the table has one.
    """

    instances: InstanceSet
    goal: Goal
    scheme: Component
    rows: pd.DataFrame
    n_ues: int
    warnings: list[str]
    variables: tuple[tuple[Variables, ...], ...] = ()

    @property
    def has_allocation(self) -> bool:
        return "share_server" in self.rows or bool(self.variables)

    @property
    def digest(self) -> str:
        """The answers count by their values, whatever file held them."""
        own = json.dumps(self.variables, sort_keys=True).encode() if self.variables else b""
        return sha256(self.rows.to_numpy(float).tobytes() + own).hexdigest()

    def __iter__(self) -> Iterator[tuple[int, Matching, AnyAllocation | None, dict[str, float]]]:
        """Each trial's number, matching, allocation if there is one, and stated `COSTS`."""

        def by_trial(names: Iterable[str]) -> np.ndarray:
            values = self.rows[list(names)].to_numpy()
            return values.reshape(len(values) // self.n_ues, self.n_ues, values.shape[1])

        choices = by_trial(UeAllocation._fields if "share_server" in self.rows else ())
        costs = np.fmax.reduce(by_trial(COSTS), axis=1)
        trials = self.rows["trial"].to_numpy()[:: self.n_ues].tolist()
        for place, (trial, units) in enumerate(zip(trials, by_trial(Unit._fields), strict=True)):
            matching = tuple(
                Unit._make(None if i == NONE else i for i in u) for u in units.tolist()
            )
            allocation = tuple(
                UeAllocation._make([*c[:-1], bool(c[-1])]) for c in choices[place].tolist() if c
            )
            stated = zip(COSTS, costs[place].tolist(), strict=True)
            known = {name: cost for name, cost in stated if not np.isnan(cost)}
            given = self.variables[place] if self.variables else allocation
            yield trial, matching, given or None, known


def checked_answers(
    table: TitledTable, sets: list[InstanceSet], one_based: bool, chosen: Chosen
) -> tuple[list[Answers], list[str]]:
    """The answers for each goal, and notes on how the table was read."""
    notes = []
    if isinstance(table, Labels):
        notes.append("The answers are read from best_server and its like, as an export has them.")
    frame = pd.DataFrame({name: _whole_numbers(table, name) for name in ("trial", *Unit._fields)})
    frame["line"] = table.lines
    for name in ("trial", "ue", "server"):
        _refuse(table, frame[name] == NONE, f"{name} is empty or negative; every row needs one")
    if one_based:
        _count_from_zero(table, frame)
    elif frame["ue"].min() == 1:
        raise InputError("ue starts at 1, so the indices seem to count from 1; add --one-based")
    targets = targets_of(table, sets, chosen)
    allocation: dict[str, FloatArray] = {}
    if not all(target.goal.is_own for target in targets):
        _check_spelling(table, sets)
        allocation = _allocation(table, frame)
    frame = frame.assign(**allocation, **{name: _cost(table, name) for name in COSTS})
    if not _has_known_trials(frame, targets, 0) and _has_known_trials(frame, targets, 1):
        if not one_based:
            last = frame["trial"].max()
            raise InputError(
                f"trial runs from {frame['trial'].min()} to {last}, one past the run's, so it "
                "seems to count from 1; copy the trial column of the exported file"
            )
        frame["trial"] -= 1
        notes.append("The trials fit the run only when counted from 1, so they are read so.")
    parts, read = [], set[str]()
    for target in targets:
        columns = frame.drop(columns=list(allocation) if target.goal.is_own else [])
        answers = _answers(table, columns, target, target.goal.scheme(chosen.baseline), one_based)
        reader = VariableReader(table)
        parts.append(_with_variables(answers, reader) if target.goal.is_own else answers)
        read.update(reader.names)
    unread = [title for title in _unread(table, sets) if title not in read]
    if VARIABLES in table.columns and any(a.goal.is_own and not a.variables for a in parts):
        unread.append(f"{VARIABLES} (load_table gives a column for each)")
    if unread:
        notes.insert(0, f"These columns are not read: {', '.join(unread[:20])}.")
    return parts, notes


def ranges(numbers: Iterable[int]) -> str:
    """Trial numbers in words, such as "trials 0, 4 to 7"."""
    ordered = np.unique(np.fromiter(numbers, np.int64))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    texts = [f"{r[0]} to {r[-1]}" if len(r) > 2 else ", ".join(map(str, r)) for r in runs]
    more = f", … ({ordered.size:,} in all)" if len(runs) > _MAX_RANGES else ""
    return f"trial{'s' * (ordered.size > 1)} {', '.join(texts[:_MAX_RANGES])}{more}"


def _refuse(table: TitledTable, is_bad: np.ndarray | pd.Series, message: str) -> None:
    """Raise for the first bad row, if there is one, naming its line."""
    if is_bad.any():
        raise InputError(f"line {table.lines[int(np.argmax(is_bad))]}: {message}")


def _unread(table: TitledTable, sets: list[InstanceSet]) -> list[str]:
    """The titles that no table of a run has, and the variables that are no columns."""
    known = {*SCHEMAS["trials"].names, *SCHEMAS["ues"].names, *key_titles(table, sets).values()}
    titles = [title for title, cells in table.columns.items() if not isinstance(cells, SharedTitle)]
    return [title for title in titles if title not in known or not is_column(table, title)]


def _check_spelling(table: TitledTable, sets: list[InstanceSet]) -> None:
    absent = [name for name in (*PARTNERS, *UeAllocation._fields) if name not in table.columns]
    for title in [title for title in _unread(table, sets) if is_column(table, title)]:
        for meant in get_close_matches(title, absent, n=1, cutoff=0.9):
            raise InputError(f"the column {title} is unknown; rename it to {meant}, or remove it")


def _with_variables(answers: Answers, reader: VariableReader) -> Answers:
    """The answers to a user's scheme with their allocation, if any cell holds a part of one."""
    scheme, variables = scheme_of(answers.scheme), []
    rows = answers.rows.index.to_numpy().reshape(-1, answers.n_ues).tolist()
    for (trial, matching, _, _), places in zip(answers, rows, strict=True):
        problem = Problem(answers.instances.draw(trial), scheme)
        variables.append(reader.read(problem, matching, places))
    if not any(map(any, variables)):
        return answers
    if reader.lacking:
        raise InputError(
            f"the allocation lacks {', '.join(reader.lacking)}; add that, or give no variable "
            f"of {scheme.name}, so that the run's solver allocates"
        )
    return replace(answers, variables=tuple(variables))


def _whole_numbers(table: TitledTable, name: str) -> np.ndarray:
    if name not in table.columns:
        return np.full(len(table.lines), NONE)
    values = table.floats(name)
    values[np.isnan(values)] = NONE
    whole = np.rint(values)
    with np.errstate(invalid="ignore"):  # at infinity
        is_bad = (whole < NONE) | (whole > 2**53) | (np.abs(values - whole) > NEARLY_WHOLE)
    shown = values[np.argmax(is_bad)]
    _refuse(table, is_bad, f"{name} is {shown:.12g}; give a whole number, or −1 for none")
    return whole.astype(np.int64)


def _count_from_zero(table: TitledTable, frame: pd.DataFrame) -> None:
    for name in ("ue", "server"):
        _refuse(table, frame[name] == 0, f"{name} is 0, so it counts from 0; leave out --one-based")
    for name in Unit._fields:
        frame[name] = np.maximum(frame[name] - 1, NONE)


def _allocation(table: TitledTable, frame: pd.DataFrame) -> dict[str, FloatArray]:
    """The allocation's columns, or none if the table has only matchings.

    An empty cell is 0 on an unused link. Elsewhere it stays NaN, for the audit to name.
    """
    if not any(name in table.columns for names in _LINKS.values() for name in names):
        return {}
    columns: dict[str, np.ndarray] = {name: np.zeros(len(frame)) for name in UeAllocation._fields}
    for partner, names in _LINKS.items():
        given = [name for name in names if name in table.columns]
        if not given and (partner != "server" and (frame[partner] == NONE).all()):
            continue
        if len(given) < len(names):
            raise InputError(
                f"the allocation lacks {', '.join(n for n in names if n not in given)}; add "
                "that, or give no column of an allocation, so that the exact solver allocates"
            )
        is_unused = (frame[partner] == NONE) | (frame["rb"] == NONE) | (table.floats(names[0]) == 0)
        for name in names:
            values = table.floats(name)
            columns[name] = np.where(is_unused & np.isnan(values), 0.0, values)
    if "server_first" in table.columns:
        columns["server_first"] = _truths(table, "server_first")
    return columns


def _truths(table: TitledTable, name: str) -> FloatArray:
    """1 or 0 for each cell. An empty one is 0."""
    texts = pd.Series(table.texts(name)).str.lower().str.replace(",", ".")
    words = {"true": "1", "wahr": "1", "false": "0", "falsch": "0"}
    texts = texts.map(lambda text: "0" if is_missing(text) else words.get(text, text))
    values = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    is_known = np.minimum(np.abs(values), np.abs(values - 1)) <= NEARLY_WHOLE
    _refuse(table, ~is_known, f"{name} is neither true nor false; give 1 or 0")
    return (values > 0.5).astype(float)


def _cost(table: TitledTable, name: str) -> FloatArray:
    values = table.floats(name) if is_column(table, name) else np.full(len(table.lines), np.nan)
    _refuse(table, (values < 0) | (values > 2**53), f"{name} is out of range; give 0 or more")
    return values


def _has_known_trials(frame: pd.DataFrame, targets: list[Target], first: int) -> bool:
    """Whether the run has all the table's trials, if the table counts them from `first`."""
    trials = frame["trial"].to_numpy() - first
    return all(np.isin(trials[target.rows], target.instances.trials).all() for target in targets)


def _answers(
    table: TitledTable, frame: pd.DataFrame, target: Target, baseline: Component, one_based: bool
) -> Answers:
    """One target's rows, once it is checked that they cover each UE of their trials once."""
    instances, goal, places = target
    rows = frame.iloc[places].sort_values(["trial", "ue"], kind="stable")
    at = f" at {instances}" if str(instances) else ""
    if (unknown := np.setdiff1d(rows["trial"], instances.trials)).size:
        has = ranges(instances.trials) if instances.trials.size else "none yet"
        raise InputError(f"unknown {ranges(unknown)}{at}: the run has {has}; remove those rows")
    instance, scheme = instances.draw(int(rows["trial"].iloc[0])), scheme_of(baseline)
    if scheme.partner not in (None, *table.columns) and (
        instance.n_helpers or scheme.servers_per_ue > 1
    ):
        raise InputError(f"{scheme.name} needs the column {scheme.partner}; add it, even if empty")
    if scheme.uses_rbs and "rb" not in table.columns:
        raise InputError("there is no column rb; give a table that also has rb, even if empty")
    if len(repeated := rows[rows.duplicated(["trial", "ue"], keep=False)]):
        raise InputError(
            f"repeated {ranges(repeated['trial'])}{at}: lines {repeated['line'].iloc[0]} and "
            f"{repeated['line'].iloc[1]} are for the same UE; keep one row for each UE of a trial"
        )
    if len(beyond := rows[rows["ue"] >= instance.n_ues]):
        raise InputError(
            f"line {beyond['line'].iloc[0]}: ue is {beyond['ue'].iloc[0] + one_based} in "
            f"{ranges(beyond['trial'][:1])}, but there are {instance.n_ues} UEs{at}; remove the row"
        )
    sizes = rows.groupby("trial").size()
    if (short := sizes.index[sizes < instance.n_ues]).size:
        raise InputError(
            f"UEs are missing in {ranges(short)}{at}; give a row for each of the {instance.n_ues}"
        )
    counts = {"helper": instance.n_helpers, "server": instance.n_servers, "rb": instance.n_rbs}
    for name, count in counts.items():
        if not one_based and count and rows[name].max() == count and (rows[name] != 0).all():
            raise InputError(
                f"{name} reaches {count}{at} and is never 0, so it seems to count from 1; count "
                "all indices from 0, or all from 1 with --one-based"
            )
    warnings = list(_warnings(rows, instances, Problem(instance, scheme), one_based, at))
    return Answers(instances, goal, baseline, rows.drop(columns="line"), instance.n_ues, warnings)


def _warnings(
    rows: pd.DataFrame, instances: InstanceSet, problem: Problem, one_based: bool, at: str
) -> Iterator[str]:
    """Warnings for what is legal, but more often comes from a mistake in writing the table."""
    if (missing := np.setdiff1d(instances.trials, rows["trial"])).size:
        is_doubtful = one_based and missing[0] == 0
        hint = " The trial column counts from 0, as in the export." if is_doubtful else ""
        yield f"The answers are missing {ranges(missing)}{at}.{hint}"
    can_offload = any(any(layout.places[:2]) for layout in problem.scheme.layouts)
    if not (can_offload or problem.has_own_scheme):
        return
    n_with_rb = (rows["rb"] != NONE).groupby(rows["trial"]).sum()
    n_possible = min(problem.instance.n_ues, problem.n_usable_rbs)
    if (idle := n_with_rb.index[n_with_rb < n_possible]).size and not problem.scheme.chooses_place:
        yield f"A UE has no RB though one is free, in {ranges(idle)}{at}."
    if problem.n_usable_helpers and (rows["helper"] == NONE).all():
        yield f"No UE has a helper{at}."
