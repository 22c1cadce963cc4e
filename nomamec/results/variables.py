"""The variables of users' schemes, which the `ues` table holds as one JSON text for each UE."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nomamec.model.allocation import AnyAllocation, UeAllocation
from nomamec.results.schema import VARIABLES


def with_variable_columns(ues: pd.DataFrame) -> pd.DataFrame:
    """The frame with a column for each variable and choice, null where a UE has none."""
    texts = ues[VARIABLES].dropna()
    own = pd.DataFrame(list(map(json.loads, texts)), index=texts.index).reindex(ues.index)
    return ues.assign(
        **{
            str(name): column.where(column.notna(), ues[name]) if name in ues else column
            for name, column in own.items()
        }
    )


def stored_allocation(rows: Sequence[Mapping[str, Any]]) -> AnyAllocation:
    """The allocation that one trial's stored rows of `ues` hold."""
    if rows[0][VARIABLES] is not None:
        return tuple(json.loads(row[VARIABLES]) for row in rows)
    return tuple(UeAllocation(*(row[name] for name in UeAllocation._fields)) for row in rows)
