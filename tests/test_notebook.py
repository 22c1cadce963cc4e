"""The tutorial in a real kernel, with its search on real actors."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import nomamec

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.ipynb"
HOST = """
import logging, os, signal, sys
def host():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    return handlers, dict(os.environ), list(logging.root.handlers), sys.excepthook, os.getcwd()
"""


def printed_by(sources, folder):
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    notebook = nbformat.v4.new_notebook(cells=cells)
    resources = {"metadata": {"path": str(folder)}}
    NotebookClient(notebook, timeout=900, kernel_name="python3", resources=resources).execute()
    return ["".join(map(str, cell.outputs)) for cell in notebook.cells]


@pytest.mark.slow
def test_the_tutorial_runs_resumes_after_a_restart_and_follows_an_edit(tmp_path):
    notebook = nbformat.read(TUTORIAL, 4)
    first, search, sweep, figure = [c.source for c in notebook.cells if c.cell_type == "code"]
    watched = f"before = host()\n{sweep}\nassert host() == before"
    printed = printed_by([first, HOST, search, watched, figure], tmp_path)
    assert "180 ok, 0 infeasible, 0 failed; 180 computed now" in printed[3]
    assert "image/png" in printed[4] and (tmp_path / "gap.pdf").exists()
    before = nomamec.load(tmp_path / "outputs/tutorial")

    uphill = search.replace("min(", "max(")
    again = search.replace("min(current", "max(current")
    printed = printed_by([first, search, sweep, again, sweep, uphill, sweep], tmp_path)
    assert " 0 computed now" in printed[2]
    assert " 60 computed now" in printed[4] and " 60 computed now" in printed[6]
    with pytest.warns(UserWarning, match="left out 120 rows"):
        after = nomamec.load(tmp_path / "outputs/tutorial")
    namespace = {"nomamec": nomamec, "instance": nomamec.draw_instance(), "__name__": "__main__"}
    exec(uphill, namespace)
    edited = after[(after.matching == "downhill") & (after.n_ues == 4)]
    for row in edited.itertuples():
        instance = nomamec.draw_instance(n_ues=4, trial=row.trial)
        assert row.medt == nomamec.solve(instance, "exact", namespace["Downhill"]()).medt
    assert edited.medt.min() > before[before.n_ues == 4].medt.min()
