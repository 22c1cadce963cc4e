import pytest
from matplotlib import pyplot

from tests.report.runs import sweep


@pytest.fixture(scope="session")
def mixed_run(tmp_path_factory):
    """Three searches and two schemes, with a deadline that only some of the larger tasks meet."""
    return sweep(
        tmp_path_factory.mktemp("mixed"),
        "baseline=noma_helper,tdma_helper matching=fs_urhsm,exhaustive,random data_bits=2e5,5e5",
        "n_helpers=3 scenario.deadline_s=0.03 n_trials=25",
    )


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")
