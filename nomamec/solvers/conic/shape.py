"""The key under which a conic program is built and compiled."""

from typing import NamedTuple


class Shape(NamedTuple):
    """All that decides a program's structure."""

    program: str
    n_ues: int
    n_servers: int
    two_slots: bool
    two_servers: bool
    objective: str = "max"
