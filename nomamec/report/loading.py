"""Reading only what the report needs, so that a million trials fit in a laptop's memory."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.model.result import WARNING_PREFIX
from nomamec.report.point_warnings import count_warnings
from nomamec.results.folders import Runs
from nomamec.results.load import scan_table
from nomamec.results.schema import PARTNERS, SCHEMAS, STATUSES, VARIABLES
from nomamec.results.variables import with_variable_columns

_CATEGORIES = {"status": STATUSES, "objective": ("max", "sum"), "stage": ("matching", "allocation")}
_KINDS: dict[str, type] = {"trial": int, "ue": int, "step": int, "hit_time_limit": bool}


def load_columns(
    runs: Runs, table: str, config_ids: list[str], columns: Sequence[str]
) -> pd.DataFrame:
    """Read these columns with `config_id` and `trial`, sorted by both. Text comes as categories."""
    categories = _CATEGORIES | {"config_id": config_ids}
    kinds = {name: _KINDS.get(name, np.float64) for name in ("config_id", "trial", *columns)}
    kinds |= {name: np.int32 for name in kinds if name in categories}
    # One growing buffer for a column, since the memory of many small pieces is never given back.
    buffers = {name: bytearray() for name in kinds}
    for chunk in scan_table(runs, table, config_ids, list(kinds)):
        for name, kind in kinds.items():
            column = chunk[name]
            if name in categories:
                column = pc.index_in(column, pa.array(categories[name], pa.string()))
            buffers[name] += np.asarray(column, kind).tobytes()
    joined: dict = {name: np.frombuffer(buffers.pop(name), kind) for name, kind in kinds.items()}
    order = np.lexsort((joined["trial"], joined["config_id"]))
    frame: dict = {}
    for name in list(joined):
        frame[name] = joined.pop(name)[order]
        if name in categories:
            frame[name] = pd.Categorical.from_codes(frame[name], pd.Index(categories[name]))
    return pd.DataFrame(frame, copy=False)


def failure_messages(runs: Runs, config_ids: list[str]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for chunk in scan_table(runs, "trials", config_ids, ["config_id", "status", "message"]):
        counts.update(chunk.filter(pc.field("status") == "failed")["message"].to_pylist())
    return counts


def stored_warnings(
    runs: Runs, config_ids: list[str], trial: int | None = None
) -> dict[str, Counter[str]]:
    """`count_warnings` for the stored rows, or for one trial's."""
    wanted = pc.match_substring(pc.field("message"), WARNING_PREFIX)
    if trial is not None:
        wanted &= pc.field("trial") == trial
    chunks = scan_table(runs, "trials", config_ids, ["message"])
    return count_warnings(pa.concat_tables(chunk.filter(wanted) for chunk in chunks).to_pandas())


def ues_of_trial(runs: Runs, config_id: str, trial: int) -> pd.DataFrame:
    chunks = (c.filter(pc.field("trial") == trial) for c in scan_table(runs, "ues", [config_id]))
    rows = pa.concat_tables([SCHEMAS["ues"].empty_table(), *filter(len, chunks)])
    ues = rows.to_pandas().astype(dict.fromkeys(PARTNERS, "Int64") | {"config_id": str})
    return with_variable_columns(ues).drop(columns=VARIABLES)
