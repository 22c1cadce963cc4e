"""Rows that `score` added. No search can repeat them, so a replay audits what is stored."""

import pyarrow.compute as pc

from nomamec.model.audit import audit_matching, audited
from nomamec.model.errors import InputError
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.result import Result
from nomamec.results.folders import Runs
from nomamec.results.load import scan_table
from nomamec.results.variables import stored_allocation


def audit_stored(run_dir: Runs, config_id: str, trial: int, problem: Problem) -> Result:
    def stored(table: str) -> list[dict]:
        chunks = scan_table(run_dir, table, [config_id])
        return [row for c in chunks for row in c.filter(pc.field("trial") == trial).to_pylist()]

    if not (rows := stored("trials")):
        raise InputError(f"the answers scored as {config_id} lack trial {trial}; choose another")
    if (row := rows[0])["status"] != "ok":
        return Result(row["status"], row["message"])
    ues = stored("ues")
    matching = tuple(Unit(*(ue[name] for name in Unit._fields)) for ue in ues)
    audit_matching(problem, matching)
    passed = audited(problem, matching, stored_allocation(ues))
    return Result("ok", row["message"], matching, **passed._asdict())
