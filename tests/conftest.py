import os

from nomamec.runner.cluster.embedded import ONE_THREAD

# No test may reach a cluster that the developer's shell happens to name.
os.environ.pop("RAY_ADDRESS", None)
# The tests start many processes, which these settings make quicker to start.
os.environ.update(ONE_THREAD)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# One worker compiles the kernels while the others run what needs none. The longest files come
# next, so that the workers finish together.
FIRST = (
    "runner/test_warm_up.py",
    "runner/cluster/test_ray_start.py",
    "runner/test_slurm.py",
    "tests/test_notebook.py",
    "solvers/test_schemes.py",
    "runner/test_processes.py",
    "runner/test_driver.py",
    "results/",
    "report/",
    "solvers/test_ipca.py",
    "tests/test_docs.py",
    "runner/cluster/test_cluster.py",
    "runner/pool/test_pool.py",
    "plugins/test_plugins.py",
)


def pytest_collection_modifyitems(items):
    def rank(item):
        file = item.nodeid.partition("::")[0]
        return next((place for place, part in enumerate(FIRST) if part in file), len(FIRST))

    items.sort(key=rank)
