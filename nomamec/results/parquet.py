"""Writing and reading one Parquet file of a table."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from nomamec.results.schema import ADDED_FIGURES, NULL_IN_OLD_ROWS, PARTNERS, SCHEMAS, SHARED_TEXT

_ROWS_PER_READ = 16_384
# The columns that the files of each format lack, from today's back to `nomamec-run/1`.
_LACKING = ((), NULL_IN_OLD_ROWS, (*NULL_IN_OLD_ROWS, *ADDED_FIGURES))

# Without this, pandas turns an integer column with a null in it into floats.
_NULLABLE_INTEGERS = json.dumps(
    {
        "index_columns": [],
        "columns": [
            {"name": n, "field_name": n, "pandas_type": "int64", "numpy_type": "Int64"}
            | {"metadata": None}
            for n in PARTNERS
        ],
    }
)


class DamagedFileError(Exception):
    """A file, whose path is the message, does not hold what was written."""


def write_file(path: Path, table: str, chunks: Iterable[pa.Table]) -> None:
    """Write the chunks as row groups, and return once they are on the disk."""
    schema = SCHEMAS[table]
    with path.open("wb") as file:
        with pq.ParquetWriter(
            file,
            schema,
            store_schema=False,
            write_page_checksum=True,
            write_statistics=["config_id", "trial"],
            use_dictionary=[field.name for field in schema if field.type != pa.float64()],
        ) as writer:
            if table == "ues":
                writer.add_key_value_metadata({"pandas": _NULLABLE_INTEGERS})
            for chunk in chunks:
                writer.write_table(chunk)
        file.flush()
        os.fsync(file.fileno())


def read_file(path: Path, table: str) -> Iterator[pa.Table]:
    """The rows of a file, a bounded number at a time, with every checksum verified."""
    with path.open("rb") as file:
        yield from read_open_file(file, table)


def is_current(path: Path, table: str) -> bool:
    """Whether the file has today's columns."""
    with path.open("rb") as file:
        return pq.read_schema(file).names == SCHEMAS[table].names


def read_open_file(
    file: BinaryIO, table: str, columns: Sequence[str] | None = None
) -> Iterator[pa.Table]:
    """Like `read_file`. A file of an earlier format reads as one of today's."""
    schema = SCHEMAS[table]
    wanted = list(columns or schema.names)
    shared = [field.name for field in schema if field.type == SHARED_TEXT]
    try:
        reader = pq.ParquetFile(
            file, read_dictionary=shared, page_checksum_verification=True, pre_buffer=False
        )
        known = (pa.schema([f for f in schema if f.name not in lacking]) for lacking in _LACKING)
        if not any(map(reader.schema_arrow.equals, known)):
            raise DamagedFileError(file.name)
        absent = set(wanted) - set(reader.schema_arrow.names)
        figures = _added_figures(Path(file.name)) if absent & ADDED_FIGURES.keys() else None
        stored = [name for name in wanted if name not in absent]
        if absent:  # The key finds a row's figures, and gives the number of rows.
            stored = list(dict.fromkeys(["config_id", "trial", *stored]))
        for batch in reader.iter_batches(_ROWS_PER_READ, columns=stored, use_threads=False):
            rows = pa.Table.from_batches([batch]).replace_schema_metadata()
            if figures is not None:
                found = figures.take(pc.index_in(_keys(rows), figures["key"]))
                for name in ADDED_FIGURES:
                    rows = rows.append_column(name, found[name])
            for name in absent.intersection(NULL_IN_OLD_ROWS):
                rows = rows.append_column(name, pa.nulls(len(rows), schema.field(name).type))
            yield rows.select(wanted)
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise  # The machine's trouble, and no sign of damage.
        raise DamagedFileError(file.name) from error


def _added_figures(trials_file: Path) -> pa.Table:
    """From the file of the same name in `ues`, which holds the same trials."""
    sources = [column for column, _ in ADDED_FIGURES.values()]
    columns = ["config_id", "trial", *sources]
    with (trials_file.parents[1] / "ues" / trials_file.name).open("rb") as file:
        chunks = [
            SCHEMAS["ues"].empty_table().select(columns),
            *read_open_file(file, "ues", columns),
        ]
    ues = pa.concat_tables(c.select(sources).append_column("key", _keys(c)) for c in chunks)
    totals = ues.group_by("key", use_threads=False).aggregate(list(ADDED_FIGURES.values()))
    return totals.rename_columns({"_".join(how): name for name, how in ADDED_FIGURES.items()})


def _keys(rows: pa.Table) -> pa.ChunkedArray:
    parts = (rows[name].cast(pa.string()) for name in ("config_id", "trial"))
    return pc.binary_join_element_wise(*parts, " ")
