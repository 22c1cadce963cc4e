"""Figures, tables and a web page for any run: `python -m nomamec.report RUN_DIR`."""

from nomamec.report.build import write_report
from nomamec.report.network import plot_map
from nomamec.report.plots import (
    plot_convergence,
    plot_differences,
    plot_distribution,
    plot_fairness,
    plot_gap,
    plot_gap_time,
    plot_means,
    plot_tradeoff,
    plot_unsolved,
)
from nomamec.report.style import save_figure

__all__ = [
    "plot_convergence",
    "plot_differences",
    "plot_distribution",
    "plot_fairness",
    "plot_gap",
    "plot_gap_time",
    "plot_map",
    "plot_means",
    "plot_tradeoff",
    "plot_unsolved",
    "save_figure",
    "write_report",
]
