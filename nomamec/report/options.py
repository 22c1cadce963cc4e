"""What to draw: the caller's choices over a preset's hints over the defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from nomamec.model.errors import InputError
from nomamec.report.arranging import arrange
from nomamec.report.comparisons import check_metric, default_reference
from nomamec.report.labels import OWN_OBJECTIVE
from nomamec.report.layout import Configs, Layout
from nomamec.report.percent_axis import check_gap_scale

LEADS = (
    "means",
    "comparison",
    "differences",
    "gap",
    "gap_time",
    "convergence",
    "tradeoff",
    "fairness",
)


@dataclass(frozen=True)
class Options:
    """What to draw. Each field is a flag of the command and a key of a preset's `report`."""

    x: str | None = None
    by: str | Sequence[str] | None = None
    metric: str | None = None
    reference: Mapping[str, Any] | None = None
    lead: str | None = None
    title: str | None = None
    where: Mapping[str, Any] | None = None
    trial: int | None = None
    label: Mapping[str, str] | None = None
    pool: str | None = None
    gap_scale: str | None = None


_TYPES_OF_HINTS: dict[str, Any] = {
    "by": str | list,
    "reference": dict,
    "where": dict,
    "trial": int,
    "label": dict,
}


def resolve_options(
    configs: Configs, chosen: Options, hints: Mapping[str, Any]
) -> tuple[Options, Layout, list[str]]:
    """The options in force, their layout, and a note for each hint that does not fit.

    A bad choice is an error. A hint is only dropped, as the command line may have changed the
    preset's axes.
    """
    layout, notes = _checked_layout(configs, chosen), []
    for name, hint in hints.items():
        try:
            if name not in [field.name for field in fields(Options)]:
                raise InputError("the report has no such option")
            if not isinstance(hint, _TYPES_OF_HINTS.get(name, str)):
                raise InputError("its value has the wrong type")
            if name == "label":
                hint = hint | dict(chosen.label or {})
            if getattr(chosen, name) is None or name == "label":
                hinted = replace(chosen, **{name: hint})
                layout, chosen = _checked_layout(configs, hinted), hinted
        except (InputError, AttributeError, TypeError) as error:
            notes.append(f"The preset's hint {name} is not used: {error}.")
    metric = chosen.metric or default_metric(layout, chosen.by, chosen.reference)
    return replace(chosen, metric=metric, lead=chosen.lead or "means"), layout, notes


def default_metric(
    layout: Layout, by: str | Sequence[str] | None, reference: Mapping[str, Any] | None = None
) -> str:
    """Each point's own objective, or mEDT for both if the options compare the two objectives."""
    named = {layout.x, *([by] if isinstance(by, str) else by or ()), *(reference or ())}
    metric = layout.own_metric()
    return "medt" if metric == OWN_OBJECTIVE and "objective" in named else metric


def reference_of(options: Options, layout: Layout) -> Mapping[str, Any]:
    return options.reference or default_reference(layout, options.metric)


def _checked_layout(configs: Configs, options: Options) -> Layout:
    if options.metric is not None:
        check_metric(options.metric)
    if options.lead not in (None, *LEADS):
        raise InputError(f"the figure {options.lead} is unknown; choose one of {', '.join(LEADS)}")
    check_gap_scale(options.gap_scale or "auto")
    whole = arrange(configs).renamed(options.label)
    if options.where:
        configs = {c: configs[c] for c in whole.points_with(options.where)}
    layout = replace(arrange(configs, options.x, options.by, options.pool), renames=whole.renames)
    if options.reference:
        layout.points_with(options.reference)
    return layout
