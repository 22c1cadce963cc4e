"""What `formulate` is given: a group and its UEs, which collect variables, limits and costs.

The same calls serve the audit, whose variables are an answer's numbers, and a solver, whose
variables are symbols. A `Values` says which.
"""

import json
import math
from collections.abc import Iterable, Sequence
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple, NoReturn, Protocol

import numpy as np

from nomamec.model.formulas.mistakes import Mistake, NotANumber, explained, mistake_at, users_line
from nomamec.model.formulas.scheme import OwnScheme
from nomamec.model.instance import Helper, Ue
from nomamec.model.matching import Group, Unit
from nomamec.model.problem import Problem

RESERVED_NAMES = frozenset(
    {"config_id", "trial", *Unit._fields, "variables"}
    | {"energy_j", "delay_s", "edt", "helper_energy_j"}
)
"""Columns of the `ues` table that mean something else than a variable of that name would."""
MAX_OPTIONS = 200
"""Of one choice, as each is solved for: the orders of five UEs, but not of six."""


class Symbol:
    """The base class of what a solver puts in place of a number that depends on a variable."""

    __slots__ = ()


Term = Any
"""A number or a `Symbol`."""


class Key(NamedTuple):
    """Names a variable, a choice or a limit: a UE's, or the group's if `ue` is None."""

    ue: int | None
    name: str


class Limit(NamedTuple):
    key: Key
    value: Term
    at_most: Term


class Values(Protocol):
    """Gives the variables and choices their values in one run of `formulate`."""

    def variable(self, key: Key, low: float, high: float) -> Term: ...

    def choice(self, key: Key, options: Sequence[Any]) -> Any: ...


class _Owner:
    """What a UE and a group can both declare."""

    __slots__ = ("_group", "_ue")
    _group: "GroupStatement"
    _ue: int | None

    def variable(self, name: str, low: float, high: float) -> Term:
        """A number for the solver to choose between two finite bounds."""
        key = self._declare(name)
        low, high = _bound(name, "low", low), _bound(name, "high", high)
        if low > high:
            raise Mistake(
                f"the bounds of {name!r} are crossed: low is {low:g} and high is {high:g}; "
                "give variable(name, low, high)"
            )
        return self._group.values.variable(key, low, high)

    def choice(self, name: str, options: Iterable[Any]) -> Any:
        """One of the options, as a plain value that `if` can test."""
        key = self._declare(name)
        if isinstance(options, str | set | frozenset) or not isinstance(options, Iterable):
            raise Mistake(f"the options of {name!r} are {options!r}; give them as a list")
        if not (listed := [_option(name, option) for option in islice(options, MAX_OPTIONS + 1)]):
            raise Mistake(f"{name!r} has no options; give at least one")
        if len(listed) > MAX_OPTIONS:
            raise Mistake(
                f"{name!r} has over {MAX_OPTIONS} options in a group of {len(self._group.ues)}; "
                "split it into several choices, use a variable, or lower scenario.max_ues"
            )
        return self._group.values.choice(key, listed)

    def require(self, name: str, value: Term, at_most: Term) -> None:
        """The limit value ≤ at_most, which the audit names if an answer breaks it."""
        if not isinstance(name, str):
            raise Mistake("a limit begins with its name: require(name, value, at_most=limit)")
        sides = _term(f"the value of {name!r}", value), _term(f"the limit of {name!r}", at_most)
        self._group.limits.append(Limit(Key(self._ue, name), *sides))

    def _declare(self, name: str) -> Key:
        if not isinstance(name, str) or not name:
            raise Mistake(f"the name is {name!r}; begin with a text, such as 'power_w'")
        if name in RESERVED_NAMES:
            raise Mistake(f"{name!r} is a column of the ues table already; choose another name")
        owners = self._group.owners_of_name.setdefault(name, set())
        # A group's variable is stored with each of its UEs, so it takes its name from them all.
        if self._ue in owners or None in owners or (self._ue is None and owners):
            raise Mistake(f"the name {name!r} is used twice; give each variable and choice its own")
        owners.add(self._ue)
        return Key(self._ue, name)


class UeStatement(_Owner):
    """One UE: its task and links as plain numbers, and its delay and energy as stated so far.

    Only `priority`, which multiplies its EDT, is for a scheme to set.
    """

    __slots__ = (
        *("index", "helper", "snr_helper_per_w", "snr_server_per_w", "_priority"),
        *("data_bits", "cycles_per_bit", "max_power_w", "cpu_hz", "_task"),
        *("stated_times_s", "stated_energy_j", "stated_helper_energy_j"),
    )
    NAMES_FOR_SCHEMES = (
        *("index", *Ue._fields, "helper", "snr_helper_per_w", "snr_server_per_w", "priority"),
        *("variable", "choice", "require", "finishes", "spends", "helper_spends"),
    )

    def __init__(self, group: "GroupStatement", problem: Problem, unit: Unit) -> None:
        self._group, self._ue = group, unit.ue
        self.index = unit.ue
        self._task = task = problem.instance.ues[unit.ue]
        self.data_bits, self.cycles_per_bit = task.data_bits, task.cycles_per_bit
        self.max_power_w, self.cpu_hz = task.max_power_w, task.cpu_hz
        self.helper: Helper | None = None
        if unit.helper is not None:
            self.helper = problem.instance.helpers[unit.helper]
        self.snr_helper_per_w, self.snr_server_per_w = problem.snr_per_w(unit)
        self._priority = 1.0
        self.stated_times_s: list[Term] = []
        self.stated_energy_j: Term = 0.0
        self.stated_helper_energy_j: Term | None = None

    # Solver and audit apply these two, so a scheme that set them would be misled.
    @property
    def deadline_s(self) -> float:
        return self._task.deadline_s

    @deadline_s.setter
    def deadline_s(self, _: float) -> NoReturn:
        raise Mistake("a scheme cannot change a deadline; set the key scenario.deadline_s")

    @property
    def weight_energy(self) -> float:
        return self._task.weight_energy

    @weight_energy.setter
    def weight_energy(self, _: float) -> NoReturn:
        raise Mistake("a scheme cannot change a weight; set the key weight_energy, or ue.priority")

    @property
    def priority(self) -> float:
        return self._priority

    @priority.setter
    def priority(self, value: float) -> None:
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise Mistake(f"the priority is {value!r}; give a plain number over 0")
        self._priority = float(value)

    def finishes(self, *times_s: Term) -> None:
        """The UE's delay is the latest of all such times, and is held to its deadline."""
        self.stated_times_s += [_term("a time given to finishes", time_s) for time_s in times_s]

    def spends(self, energy_j: Term) -> None:
        """Add to the UE's energy."""
        self.stated_energy_j = self.stated_energy_j + _term("the energy", energy_j)

    def helper_spends(self, energy_j: Term) -> None:
        """Add to the column `helper_energy_j`, which is reported and not optimised."""
        so_far_j = 0.0 if self.stated_helper_energy_j is None else self.stated_helper_energy_j
        self.stated_helper_energy_j = so_far_j + _term("the helper's energy", energy_j)


def edt_of(ue: UeStatement, energy_j: Term, delay_s: Term) -> Term:
    """The UE's energy-delay tradeoff, times its priority."""
    weight = ue.weight_energy
    return ue.priority * weight * energy_j + ue.priority * (1 - weight) * delay_s


class GroupStatement(_Owner):
    """One server with its UEs, which are in the order of their indices."""

    __slots__ = (
        *("ues", "server_cpu_hz", "bandwidth_hz", "noise_w", "capacitance"),
        *("values", "limits", "owners_of_name"),
    )
    NAMES_FOR_SCHEMES = (
        *("ues", "server_cpu_hz", "bandwidth_hz", "noise_w", "capacitance"),
        *("variable", "choice", "require"),
    )

    def __init__(self, problem: Problem, group: Group, values: Values) -> None:
        instance = problem.instance
        self._group, self._ue = self, None
        self.server_cpu_hz = instance.servers[group[0].server].cpu_hz
        self.bandwidth_hz, self.noise_w = instance.bandwidth_hz, instance.noise_w
        self.capacitance = instance.capacitance
        self.ues = tuple([UeStatement(self, problem, unit) for unit in group])
        self.values = values
        self.limits: list[Limit] = []
        self.owners_of_name: dict[str, set[int | None]] = {}


def formulate(
    problem: Problem,
    group: Group,
    values: Values,
    let_through: tuple[type[Exception], ...] = (),
    raise_on_nan: bool = False,
) -> GroupStatement:
    """Run the scheme's formulas. Any error but those to let through becomes a `FormulaError`.

    raise_on_nan: stop where NumPy makes a NaN, and not only where one is stated.
    """
    scheme = problem.scheme
    assert isinstance(scheme, OwnScheme)
    statement = GroupStatement(problem, group, values)
    ues = statement.ues  # A scheme may put a sorted list in their place.
    try:
        with np.errstate(all="ignore", invalid="raise" if raise_on_nan else "ignore"):
            scheme.formulas.formulate(statement)
    except let_through:
        raise
    except Exception as error:
        raise explained(scheme, error) from None
    statement.ues = ues
    for ue in ues:
        if not ue.stated_times_s:
            raise mistake_at(
                scheme,
                users_line(scheme),
                f"UE {ue.index} has no delay in a group of {len(ues)}; "
                "call ue.finishes(time_s) for every UE, in every branch",
            )
    return statement


def _term(what: str, value: Any) -> Term:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Symbol):
        return value
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        raise Mistake(f"{what} is a {type(value).__name__}; give one number in each argument")
    if value != value:
        raise NotANumber(f"{what} is NaN; a formula must be a number between its variables' bounds")
    return float(value)


def _bound(name: str, side: str, value: Any) -> float:
    if isinstance(value, Symbol):
        raise Mistake(
            f"{side} of {name!r} depends on a variable; give a plain number, and add a require()"
        )
    if not isinstance(value, Real) or not math.isfinite(value):
        raise Mistake(f"{side} of {name!r} is {value!r}; give a finite number")
    return float(value)


def _option(name: str, option: Any) -> Any:
    """The option as a plain value that the `ues` table can hold."""
    option = option.item() if isinstance(option, np.generic) else option
    try:
        json.dumps(option, allow_nan=False)
    except (TypeError, ValueError):
        raise Mistake(
            f"{name!r} has the option {option!r}, which cannot be stored; give texts or numbers"
        ) from None
    return option
