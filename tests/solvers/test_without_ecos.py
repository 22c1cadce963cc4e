"""Where ECOS has no wheel. These run in a Python in which it cannot be imported."""

import json
import subprocess
import sys

import pytest

from tests.references import EXPECTED, REFERENCE_DIR

pytestmark = pytest.mark.slow

PROGRAM = """
import json, pathlib, sys
sys.modules["ecos"] = None
import nomamec
from nomamec.model.errors import InputError
from nomamec.solvers.conic.steps import IpcaStep
from nomamec.solvers.ipca import Ipca

def row(**keys):
    keys |= {"scenario": "file", "scenario.path": sys.argv[1], "n_trials": 1, "parallel": "none"}
    trials = nomamec.run_sweep({"matching": ["exhaustive"]}, keys, output_dir="run")
    return json.loads(trials.iloc[0].to_json())

seen = {"ipca": row(), "exact": row(solver="exact", baseline="noma_no_helper")}
seen["manifest"] = pathlib.Path("run/manifest.json").read_text()
try:
    Ipca(backend="ecos")
except InputError as error:
    seen["refusal"] = str(error)
IpcaStep.accuracy = 1e-40
failed = nomamec.solve(nomamec.draw_instance())
seen["failure"] = failed.status, failed.message
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    command = [sys.executable, "-c", PROGRAM, str(REFERENCE_DIR / "paper_2x2x2x2.json")]
    output = subprocess.check_output(command, cwd=tmp_path_factory.mktemp("no_ecos"), text=True)
    return json.loads(output.splitlines()[-1])


@pytest.mark.parametrize(
    ("solver", "scheme"), [("ipca", "noma_helper"), ("exact", "noma_no_helper")]
)
def test_clarabel_serves_and_the_row_says_so(seen, solver, scheme):
    assert seen[solver]["medt"] == pytest.approx(EXPECTED["paper_2x2x2x2"][scheme], rel=1e-5)
    assert seen[solver]["message"] == "solved by Clarabel, as ECOS is not installed"


def test_the_stored_settings_name_the_backend_that_ran(seen):
    assert "clarabel" in seen["manifest"] and 'backend": "ecos' not in seen["manifest"]


def test_asking_for_ecos_is_refused(seen):
    assert "solver.backend=clarabel" in seen["refusal"]


def test_a_failure_says_that_there_was_no_fallback(seen):
    status, message = seen["failure"]
    assert status == "failed" and message.endswith("and ECOS is not installed")
