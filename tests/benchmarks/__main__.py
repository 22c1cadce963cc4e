"""`make bench` runs the speed benchmarks; `make bench ONLY="name ..."` runs the ones named."""

import importlib
import os
import sys

DEFAULT = ("speed", "first_wait", "two_actors", "scip_peer", "proofs", "anytime", "sum_proofs")
LONG = (
    "driver_scale",
    "corners",
    "exactness",
    "robustness",
    "two_servers",
    "searches",
    "sizes",
    "own_schemes",
    "hashing",
    "large_runs",
    "kills",
)

if __name__ == "__main__":
    # "One core" must be true of the libraries as well.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    names = sys.argv[1:] or DEFAULT
    if unknown := set(names) - {*DEFAULT, *LONG}:
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(DEFAULT + LONG)}")
    for name in names:
        module = importlib.import_module(f"tests.benchmarks.{name}")
        print(f"{name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.main()
