"""Time and memory of every search from 100 UEs up to the limits, as docs/benchmark.md has them.

python -m tests.benchmarks.sizes [CAP_S [SEARCH ...]]
"""

import multiprocessing
import os
import resource
import sys
import time
from contextlib import suppress

import psutil

import nomamec
from nomamec.config.components import built_in_targets

CAP_MB = 2000
SIZES = (  # from the second on, each is near the limit on gains
    (100, 120, 20, 100),
    (300, 360, 60, 300),
    (2000, 0, 20, 1000),
    (7000, 0, 1, 7000),
    (10_000, 30, 20, 100),
    (10_000, 2500, 2500, 1),
)


def solve_and_tell(pipe, instance, cap_s, search, settings):
    limit_key = {"optimal": "time_limit_s", "fs_urhsm": "stop_after_s"}.get(search)
    search = {"name": search} | ({limit_key: cap_s / 2} if limit_key else {})
    pipe.send(psutil.Process().memory_info().rss)
    try:
        result = nomamec.solve(instance, matching=search, **settings)
        ending = "stopped" if result.hit_time_limit and result.status == "ok" else result.status
    except nomamec.InputError:
        ending = "refused"
    except Exception as error:
        ending = type(error).__name__
    pipe.send((ending, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss))


def measure(instance, cap_s, search, **settings):
    """How it ended, its seconds of CPU, and the MB that it took beside the instance."""
    context = multiprocessing.get_context("fork")  # so that the instance is drawn only once
    here, there = context.Pipe()
    child = context.Process(target=solve_and_tell, args=(there, instance, cap_s, search, settings))
    child.start()
    there.close()
    start_bytes, process = here.recv(), psutil.Process(child.pid)
    ending, cpu_s, peak_mb = "crashed", 0.0, 0.0
    with suppress(EOFError, psutil.Error):
        while not here.poll(0.02):
            cpu_s = sum(process.cpu_times()[:2])
            peak_mb = max(peak_mb, (process.memory_info().rss - start_bytes) / 1e6)
            if cpu_s > cap_s or peak_mb > CAP_MB:
                ending = "capped"
                break
        else:
            ending, cpu_s, peak = here.recv()
            peak_bytes = peak * (1 if sys.platform == "darwin" else 1024)
            peak_mb = max(peak_mb, (peak_bytes - start_bytes) / 1e6)
    child.kill()
    child.join()
    spent = f"{cpu_s:.{1 + (cpu_s < 1)}f} s, {peak_mb:.0f} MB"
    return spent if ending == "ok" else f"{ending}: {spent}"


def main(cap_s=10.0, *searches):
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    cap_s, searches = float(cap_s), searches or tuple(built_in_targets("matching"))
    for search in searches:  # loads the kernels
        nomamec.solve(nomamec.draw_instance(3), solver="exact", matching=search)
    print(f"  caps: {cap_s:g} s of CPU and {CAP_MB} MB; a search with a time limit gets half")
    print(f"| Sizes | Gains | {' | '.join(f'`{search}`' for search in searches)} |")
    print("|---" * (2 + len(searches)) + "|")
    for size in SIZES:
        instance = nomamec.draw_instance(*size)
        gains_mb = (instance.gain_helper.nbytes + instance.gain_server.nbytes) / 1e6
        cells = [measure(instance, cap_s, search, solver="exact") for search in searches]
        print(f"| {size} | {gains_mb:.0f} MB | {' | '.join(cells)} |", flush=True)
        del instance


if __name__ == "__main__":
    main(*sys.argv[1:])
