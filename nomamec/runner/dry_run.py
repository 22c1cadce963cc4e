"""`--dry-run`: what a plan would have to compute, found without writing anything."""

import math

from nomamec.config.plan import Plan
from nomamec.results.manifest import superseding_changes
from nomamec.results.swept import swept_values
from nomamec.results.text_table import duration_text, table_lines
from nomamec.runner.ledger import Ledger, restore_from_study
from nomamec.runner.reuse import note_reusable_trials


def dry_run_text(plan: Plan) -> str:
    """Every point with its trials stored and left, and their cost where timings are stored."""
    settings, notes = plan.settings, _what_it_supersedes(plan)
    by_id = {point.config_id: Ledger(point, settings.shard) for point in plan.points}
    restore_from_study(by_id, settings.output_dir, notes.append)
    ledgers = list(by_id.values())
    note_reusable_trials(ledgers, settings.output_dir, notes.append)
    n_left = [ledger.n_to_hand_out() for ledger in ledgers]
    n_stored = [min(ledger.n_taken, ledger.end) for ledger in ledgers]
    costs_s = [
        n and n * ledger.seconds_per_trial for ledger, n in zip(ledgers, n_left, strict=True)
    ]
    columns = swept_values(point.config for point in plan.points) | {
        "config_id": list(by_id),
        "stored": [f"{n:,}" for n in n_stored],
        "left": [f"{n:,}" for n in n_left],
        "cost": [duration_text(cost_s) if 0 < cost_s < math.inf else "-" for cost_s in costs_s],
    }
    about = "about " if sum(n_left) and any(point.target_ci for point in plan.points) else ""
    place = f"{settings.output_dir}" + (f", shard {settings.shard}" if settings.shard else "")
    lines = [
        *table_lines(columns),
        f"{len(ledgers):,} {'point' if len(ledgers) == 1 else 'points'} in {place}: "
        f"{sum(n_stored):,} trials stored, {about}{sum(n_left):,} left",
        *_cost_lines(costs_s),
        *notes,
        "This was a dry run; nothing was written.",
    ]
    return "\n".join(lines)


def _cost_lines(costs_s: list[float]) -> list[str]:
    known_s = sum(cost_s for cost_s in costs_s if cost_s < math.inf)
    n_untimed = costs_s.count(math.inf)
    if not known_s:
        return ["No timings are stored; run a few trials to learn the cost."] if n_untimed else []
    rest = f", without the {n_untimed:,} of the points that have no timings" if n_untimed else ""
    return [f"By the stored timings that is about {duration_text(known_s)} on one core{rest}."]


def _what_it_supersedes(plan: Plan) -> list[str]:
    entries = {point.config_id: point.entry for point in plan.points}
    changes = superseding_changes(plan.settings.output_dir, entries)
    return [f"Stored results would be superseded, as {'; '.join(changes)}."] if changes else []
