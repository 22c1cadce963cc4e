import shutil

import pytest

from tests.report.runs import sweep


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory):
    """Two sets. The larger has a UE without a helper, and the deadline fails some trials."""
    return sweep(
        tmp_path_factory.mktemp("exchange"),
        "n_ues=2,3 n_helpers=2 matching=random,exhaustive scenario.deadline_s=0.028 n_trials=6",
    )


@pytest.fixture
def run(finished_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(finished_run, tmp_path / "run")
