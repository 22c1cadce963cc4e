"""Small real sweeps for the report's tests."""

import numpy as np
import pandas as pd
from scipy import stats

from nomamec.config import make_plan
from nomamec.runner.driver import run_plan


def plan(*lines, extra=()):
    words = " ".join(lines).split()
    solver = [] if any(word.startswith("solver=") for word in words) else ["solver=exact"]
    return make_plan(["-m", *solver, *words, *extra])


def sweep(run_dir, *lines, extra=()):
    run_plan(plan(*lines, "parallel=none", extra=[*extra, f"output_dir='{run_dir}'"]))
    return run_dir


def configs_of(*lines):
    return {point.config_id: point.config for point in plan(*lines).points}


def raw(run_dir, table="trials"):
    """A table as pandas reads it, without the project's loader."""
    frame = pd.read_parquet(run_dir / table)
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), str))


def t_interval(values):
    """The mean and its 95% limits, by SciPy."""
    limits = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    return [np.mean(values), limits.low, limits.high]


def with_limits(row, name):
    return [row[name], row[f"{name}_low"], row[f"{name}_high"]]


def footnotes(ax):
    return " ".join(text.get_text() for text in ax.texts).replace("\n", " ")


def lines_by_label(ax):
    """The drawn lines, by the legend's text. Error bars have no line."""
    lines = [line for line in ax.lines if line.get_linestyle() != "None"]
    return dict(zip((text.get_text() for text in ax.get_legend().texts), lines, strict=False))
