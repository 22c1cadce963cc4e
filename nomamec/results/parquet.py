"""Writing and reading one Parquet file of a table."""

import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from nomamec.results.schema import PARTNERS, SCHEMAS, SHARED_TEXT

_ROWS_PER_READ = 16_384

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


def read_open_file(file: BinaryIO, table: str) -> Iterator[pa.Table]:
    schema = SCHEMAS[table]
    shared = [field.name for field in schema if field.type == SHARED_TEXT]
    try:
        reader = pq.ParquetFile(
            file, read_dictionary=shared, page_checksum_verification=True, pre_buffer=False
        )
        if not reader.schema_arrow.equals(schema):
            raise DamagedFileError(file.name)
        for batch in reader.iter_batches(_ROWS_PER_READ, use_threads=False):
            yield pa.Table.from_batches([batch]).replace_schema_metadata()
    except (pa.ArrowException, OSError, KeyError, UnicodeError) as error:
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise  # The machine's trouble, and no sign of damage.
        raise DamagedFileError(file.name) from error
