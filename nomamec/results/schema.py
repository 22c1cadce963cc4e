"""The three tables. Every file of a table is written with the one schema given here."""

import pyarrow as pa

from nomamec.model.allocation import UeAllocation
from nomamec.model.audit import UeOutcome

# Text that a whole point shares is held once in memory. In the files it is plain text.
SHARED_TEXT = pa.dictionary(pa.int32(), pa.string())
_INT, _FLOAT, _TEXT = pa.int64(), pa.float64(), pa.string()

STATUSES = ("ok", "infeasible", "failed")
COMPONENTS = ("scenario", "solver", "matching", "baseline")
SIZES = ("n_ues", "n_helpers", "n_servers", "n_rbs")
TASK_MEANS = ("data_bits", "weight_energy")
FIGURES = ("medt", "sum_edt", "max_delay_s", "max_energy_j", "jain_fairness", "lower_bound")
ADDED_FIGURES = {"sum_energy_j": ("energy_j", "sum"), "mean_delay_s": ("delay_s", "mean")}
"""The columns of `trials` that `nomamec-run/1` lacks, and how each follows from `ues`."""
VARIABLES = "variables"
"""The column of `ues` that holds the variables and choices of a user's scheme, as JSON."""
NULL_IN_OLD_ROWS = ("sum_helper_energy_j", "helper_energy_j", VARIABLES)
"""The columns that came with `nomamec-run/3`."""
PARTNERS = ("helper", "server", "rb", "second_server")
"""The only integer columns that can be null."""

_KEY = [("config_id", SHARED_TEXT), ("trial", _INT)]

SCHEMAS = {
    "trials": pa.schema(
        [
            *_KEY,
            ("seed", _INT),
            ("scenario", SHARED_TEXT),
            ("scenario_path", SHARED_TEXT),
            *[(name, SHARED_TEXT) for name in ("solver", "matching", "baseline", "objective")],
            *[(name, _INT) for name in SIZES],
            *[(name, _FLOAT) for name in TASK_MEANS],
            ("status", _TEXT),
            ("message", _TEXT),
            *[(name, _FLOAT) for name in FIGURES],
            ("hit_time_limit", pa.bool_()),
            *[(name, _INT) for name in ("n_candidates", "n_solves", "n_fallbacks")],
            ("wall_s", _FLOAT),
            ("config", SHARED_TEXT),
            *[(name, _FLOAT) for name in ADDED_FIGURES],
            ("sum_helper_energy_j", _FLOAT),
        ]
    ),
    "ues": pa.schema(
        [
            *_KEY,
            *[(name, _INT) for name in ("ue", *PARTNERS)],
            *[(n, pa.bool_() if n == "server_first" else _FLOAT) for n in UeAllocation._fields],
            *[(name, _FLOAT) for name in UeOutcome._fields],
            ("helper_energy_j", _FLOAT),
            (VARIABLES, _TEXT),
        ]
    ),
    "steps": pa.schema(
        [*_KEY, ("stage", _TEXT), ("step", _INT), ("move", _TEXT), ("value", _FLOAT)]
    ),
}

Tables = dict[str, pa.Table]
"""Rows of whole trials: a table for each name in `SCHEMAS`."""
