"""`sweep=benchmark` on one core, as the table of docs/benchmark.md.

python -m tests.benchmarks.searches [RUN_DIR]    # a run directory is kept, and resumed
"""

import subprocess
import sys
import tempfile

import nomamec


def table(trials):
    """Each cell has the mean gap to the best bound on the instance, and the mean time."""
    assert (trials.status == "ok").all()
    value = trials.medt.where(trials.objective == "max", trials.sum_edt)
    bound = trials.groupby(["objective", "n_ues", "trial"]).lower_bound.transform("max")
    trials = trials.assign(gap_pct=100 * (value / bound - 1))
    sizes = sorted(trials.n_ues.unique())
    lines = [["Objective", "Search", *(f"{n} UEs" for n in sizes)], ["---"] * (2 + len(sizes))]
    for (objective, search), rows in trials.groupby(["objective", "matching"], sort=False):
        cells = [cell(rows[rows.n_ues == n_ues]) for n_ues in sizes]
        lines.append([f"`{objective}`", f"`{search}`", *cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def cell(rows):
    time_s = float(f"{rows.wall_s.mean():.2g}")
    spelt = f"{time_s:g} s" if time_s >= 1 else f"{1e3 * time_s:g} ms"
    return f"{rows.gap_pct.mean():.1f}%, {spelt}{'†' if rows.hit_time_limit.any() else ''}"


def main(run_dir=None):
    with tempfile.TemporaryDirectory() as folder:
        run_dir = run_dir or folder
        command = "nomamec.sweep", "sweep=benchmark", "parallel=none", f"output_dir={run_dir}"
        subprocess.run([sys.executable, "-m", *command], check=True, stdout=subprocess.DEVNULL)
        trials = nomamec.load(run_dir)
    print(table(trials))
    print(f"  {trials.wall_s.sum():.0f} s in all")


if __name__ == "__main__":
    main(*sys.argv[1:])
