"""Turning the results of trials into rows of the three tables."""

import json
from collections.abc import Sequence
from itertools import zip_longest
from math import fsum
from typing import Any

import numpy as np
import pyarrow as pa

from nomamec.config.plan import Point
from nomamec.model.allocation import UeAllocation
from nomamec.model.formulas.scheme import Variables
from nomamec.model.instance import Instance
from nomamec.model.result import Result
from nomamec.results.schema import COMPONENTS, SCHEMAS, Tables


class Rows:
    """Collects trials of one point as tuples, in the order of the schemas' varying columns."""

    def __init__(self, point: Point) -> None:
        self._point = point
        self._rows: dict[str, list[tuple]] = {table: [] for table in SCHEMAS}

    def add(self, trial: int, instance: Instance | None, result: Result, wall_s: float) -> None:
        """Without an instance, as when drawing it failed, the sizes are those requested."""
        request = self._point.request
        if instance is None:
            sized, bits, weights = request, request.data_bits, request.weight_energy
        else:
            sized = instance  # type: ignore[assignment]
            bits = tuple([ue.data_bits for ue in instance.ues])
            weights = tuple([ue.weight_energy for ue in instance.ues])
        self._rows["trials"].append(
            (
                *(trial, sized.n_ues, sized.n_helpers, sized.n_servers, sized.n_rbs),
                *(_mean(bits), _mean(weights), result.status, result.message),
                *(result.medt, result.sum_edt, result.max_delay_s, result.max_energy_j),
                *(result.jain_fairness, result.lower_bound, bool(result.hit_time_limit)),
                *(result.n_candidates, result.n_solves, result.n_fallbacks, wall_s),
                *(result.sum_energy_j, result.mean_delay_s, result.sum_helper_energy_j),
            )
        )
        if result.matching and result.allocation:
            entries: Sequence[UeAllocation | Variables] = result.allocation
            ues = result.matching, entries, result.outcomes, result.helper_energies_j
            for unit, entry, outcome, helper_j in zip(*ues, strict=True):
                fields, variables = _stored(entry)
                self._rows["ues"].append((trial, *unit, *fields, *outcome, helper_j, variables))
        self._rows["steps"] += [
            (trial, stage, step, str(move), value) for stage, step, move, value in result.steps
        ]

    def tables(self) -> Tables:
        point = self._point
        shared = {group: point.config[group]["name"] for group in COMPONENTS} | {
            "config_id": point.config_id,
            "seed": point.seed,
            "scenario_path": point.config["scenario"].get("path"),
            "objective": point.objective,
            "config": json.dumps(point.config),
        }
        return {table: _table(SCHEMAS[table], shared, rows) for table, rows in self._rows.items()}


def pack(tables: Tables) -> dict[str, bytes]:
    """Arrow's own format travels several times faster than a pickled table."""
    packed = {}
    for name, table in tables.items():
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
        packed[name] = sink.getvalue().to_pybytes()
    return packed


def unpack(packed: dict[str, bytes]) -> Tables:
    return {name: pa.ipc.open_stream(data).read_all() for name, data in packed.items()}


def _stored(entry: UeAllocation | Variables) -> tuple[tuple, str | None]:
    """A UE's allocation as the columns of `UeAllocation`, and as the JSON of a user's scheme.

    A user's variable that has the name of one of those columns stands there too.
    """
    if isinstance(entry, UeAllocation):
        return (*entry[:-1], bool(entry.server_first)), None
    fields = [
        entry[name] if type(entry.get(name)) is type(default) else None
        for name, default in UeAllocation._field_defaults.items()
    ]
    return tuple(fields), json.dumps(entry)


def _mean(values: Sequence[float]) -> float:
    """Equal values come back exactly, so that `weight_energy == 0.1` finds its rows."""
    return float(values[0]) if len(set(values)) == 1 else fsum(values) / len(values)


def _array(values: Sequence[Any], kind: pa.DataType) -> pa.Array:
    try:
        return pa.array(values, kind)
    except (pa.ArrowInvalid, pa.ArrowTypeError):
        # A plug-in's numbers can be of any type, such as the 0-d arrays that CVXPY returns.
        plain = {pa.float64(): float, pa.int64(): int}.get(kind, str)
        return pa.array([None if value is None else plain(value) for value in values], kind)


def _table(schema: pa.Schema, shared: dict[str, Any], rows: list[tuple]) -> pa.Table:
    varying = [name for name in schema.names if name not in shared]
    columns = dict(zip_longest(varying, zip(*rows, strict=True), fillvalue=()))
    zeros = pa.array(np.zeros(len(rows), np.int32))
    arrays = []
    for field in schema:
        if field.name in columns:
            arrays.append(_array(columns[field.name], field.type))
        elif isinstance(value := shared[field.name], str):
            arrays.append(pa.DictionaryArray.from_arrays(zeros, pa.array([value]), safe=False))
        else:
            arrays.append(pa.repeat(pa.scalar(value, field.type), len(rows)))
    return pa.Table.from_arrays(arrays, schema=schema)
