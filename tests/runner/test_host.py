"""Sweeps called from a program or a notebook that lives on."""

import re
import signal
from pathlib import Path

import pytest
from jupyter_client.manager import run_kernel

from tests.runner.plans import read
from tests.runner.processes import ROOT, Sweep

pytestmark = pytest.mark.slow

CELL = """
import sys
sys.modules["ipywidgets"] = None
from nomamec.runner.driver import run_plan
from tests.runner.plans import plan, point
from tests.runner.plugins import Faulty
search = Faulty({faults}, delay_s=0.02)
sweep = plan({run_dir!r}, point(search=search, n_trials=60), parallel={parallel!r}, n_actors=1)
print("signal", run_plan(sweep, in_host=True).signal_number)
"""


def test_a_program_keeps_its_state_and_its_ray_and_never_runs_old_code(tmp_path):
    script = Path(__file__).with_name("host.py")
    with Sweep(script, cwd=tmp_path, env={"PYTHONPATH": ROOT}) as host:
        assert host.finish() == 0, host.output


@pytest.mark.parametrize("parallel", ["none", "trials"])
def test_a_kernel_shows_a_bar_and_an_interrupt_saves(tmp_path, parallel):
    def execute(faults):
        shown = {"stdout": "", "stderr": ""}

        def show(message):
            if message["msg_type"] == "stream":
                shown[message["content"]["name"]] += message["content"]["text"]
            if faults and re.search(r"\| [1-9]\d* of 60", shown["stdout"]) and len(shown) == 2:
                shown["interrupt"] = "sent"
                kernel.parent.interrupt_kernel()

        cell = CELL.format(faults=faults, run_dir=str(tmp_path), parallel=parallel)
        reply = kernel.execute_interactive(cell, output_hook=show, timeout=300)
        assert (reply["content"]["status"], shown["stderr"]) == ("ok", ""), reply["content"]
        return shown["stdout"]

    with run_kernel(cwd=ROOT) as kernel:
        stopped = execute({59: "sleep"})
        n_saved = len(read(tmp_path)["trials"])
        resumed = execute({})
    assert f"signal {signal.SIGINT:d}" in stopped
    assert 0 < n_saved < 60
    assert re.search(rf"100%\|.*\| {60 - n_saved} of {60 - n_saved} trials", resumed)
    assert "60 ok" in resumed
