"""The released paths of `nomamec.config` and its modules."""

import sys
from importlib import import_module

from nomamec.config import make_plan

__all__ = ["make_plan"]

_KEPT = """command components composition grid overrides planning points presets schema
values"""
_MOVED = {name: f"config.{name}" for name in _KEPT.split()}
_MOVED |= {"main": "commands.sweep", "refusal": "commands.refusal", "plugins": "plugins.importing"}

for _name, _place in _MOVED.items():
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = import_module(f"nomamec.{_place}")
