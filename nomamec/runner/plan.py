"""The released path of `nomamec.config.plan`."""

from nomamec.config.plan import Plan, Point, RunSettings

__all__ = ["Plan", "Point", "RunSettings"]
