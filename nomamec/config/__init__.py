"""From a command line to a checked `Plan`.

command → overrides, presets → grid → composition (Hydra) → schema, components → points
"""

from collections.abc import Sequence

from nomamec.config.plan import Plan


def make_plan(arguments: Sequence[str]) -> Plan:
    """Plan what `python -m nomamec.sweep ARGUMENTS` would run, or raise `InputError`."""
    # Imported here because the Python API uses this package's components, and needs no Hydra.
    from nomamec.config.command import read_command
    from nomamec.config.planning import Planner

    return Planner(read_command(arguments)).plan()
