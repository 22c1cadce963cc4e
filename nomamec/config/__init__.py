"""From a command line or a Python call to a checked `Plan`.

command, presets → grid → composition (Hydra), interpolation (OmegaConf) → components → points
"""

from collections.abc import Sequence

from nomamec.config.plan import Plan


def make_plan(arguments: Sequence[str]) -> Plan:
    """Plan what `python -m nomamec.sweep ARGUMENTS` would run, or raise `InputError`."""
    # Imported here because `nomamec.solve` uses this package's components, and needs no Hydra.
    from nomamec.config.command import read_command

    return read_command(arguments).planner().plan()
