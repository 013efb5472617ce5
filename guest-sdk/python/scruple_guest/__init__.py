"""Write Scruple plugins as ordinary functions.

Mark them with `predicate`, `evaluator` or `repair`. A parameter named `settings` or `agent` is filled in for you, and
the others are the function's inputs. The marks change nothing else, so a test calls the functions with a `FakeAgent`.
"""

import enum
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeVar, overload

__all__ = [
    "ANY",
    "Agent",
    "Duration",
    "Effect",
    "FakeAgent",
    "Occurrence",
    "Time",
    "Verdict",
    "configure",
    "evaluator",
    "log",
    "predicate",
    "repair",
]


class _Wildcard(enum.Enum):
    ANY = enum.auto()


ANY = _Wildcard.ANY
"""Stands for any one argument in a pattern, as `_` does in rules."""


@dataclass(frozen=True, order=True)
class Duration:
    """A length of time, which may be negative."""

    nanos: int


@dataclass(frozen=True, order=True)
class Time:
    """A moment on the agent's clock. A plugin has no clock of its own: a rule passes it `now`."""

    nanos: int

    def __add__(self, other: Duration) -> "Time":
        return Time(self.nanos + other.nanos) if isinstance(other, Duration) else NotImplemented

    @overload
    def __sub__(self, other: "Time") -> Duration: ...
    @overload
    def __sub__(self, other: Duration) -> "Time": ...
    def __sub__(self, other: "Time | Duration") -> "Time | Duration":
        nanos = self.nanos - other.nanos
        return Duration(nanos) if isinstance(other, Time) else Time(nanos)


@dataclass(frozen=True)
class Verdict:
    """A predicate's answer, with a reason that explanations show."""

    holds: bool
    reason: str | None = None

    def __bool__(self) -> bool:
        return self.holds


@dataclass(frozen=True)
class Occurrence:
    """A recorded event or action."""

    args: tuple[Any, ...]
    at: Time


@dataclass(frozen=True)
class Effect:
    """One change that a repair asks for. Its name must be among the plugin's `effects` in the manifest."""

    kind: Literal["act", "assert", "retract", "block"]
    name: str
    args: tuple[object, ...]
    duration: Duration | None = None

    @staticmethod
    def act(name: str, *args: object) -> "Effect":
        """Attempts an action, as `do` does. It still has to pass the gate."""
        return Effect("act", name, args)

    @staticmethod
    def assert_(name: str, *args: object) -> "Effect":
        """Asserts a fact."""
        return Effect("assert", name, args)

    @staticmethod
    def retract(name: str, *matching: object) -> "Effect":
        """Retracts the facts that match."""
        return Effect("retract", name, matching)

    @staticmethod
    def block(name: str, *matching: object, duration: Duration | None = None) -> "Effect":
        """Blocks the actions that match, for a time or else while the violation lasts."""
        return Effect("block", name, matching, duration)


class Agent(Protocol):
    """The agent that a call is about. Reading a name that is not among the plugin's `reads` fails the call."""

    def facts(self, name: str, *matching: object) -> list[tuple[Any, ...]]:
        """The facts of this name that match, each as a whole row."""

    def past(self, name: str, *matching: object, limit: int) -> list[Occurrence]:
        """The newest `limit` occurrences of this event or action that match, newest first."""


class FakeAgent:
    """An agent for native tests. Every name may be read."""

    def __init__(self) -> None:
        self._facts: list[tuple[str, tuple[Any, ...]]] = []
        self._events: list[tuple[str, Occurrence]] = []

    def with_fact(self, name: str, *args: object) -> "FakeAgent":
        """Adds a fact."""
        self._facts.append((name, args))
        return self

    def with_event(self, name: str, *args: object, at: Time) -> "FakeAgent":
        """Adds an event or action to the past."""
        self._events.insert(0, (name, Occurrence(args, at)))
        return self

    def facts(self, name: str, *matching: object) -> list[tuple[Any, ...]]:
        """See `Agent.facts`."""
        return [args for found, args in self._facts if found == name and _matches(name, args, matching)]

    def past(self, name: str, *matching: object, limit: int) -> list[Occurrence]:
        """See `Agent.past`."""
        events = [event for found, event in self._events if found == name and _matches(name, event.args, matching)]
        return sorted(events, key=lambda event: event.at, reverse=True)[:limit]


def _matches(name: str, args: Sequence[object], matching: Sequence[object]) -> bool:
    if len(args) < len(matching):
        raise LookupError(f"`{name}` has {len(args)} arguments, not {len(matching)}")
    return all(wanted is ANY or _fits(arg, wanted) for arg, wanted in zip(args, matching, strict=False))


def _fits(value: object, wanted: object) -> bool:
    """As in rules, a record matches any record that has its fields, and `True` is not 1."""
    if isinstance(value, Mapping) and isinstance(wanted, Mapping):
        return all(name in value and _fits(value[name], field) for name, field in wanted.items())
    return value == wanted and isinstance(value, bool) == isinstance(wanted, bool)


@dataclass(frozen=True)
class _Function:
    kind: str
    body: Callable[..., Any]
    parameters: tuple[str, ...]
    outputs: int


class _Plugin:
    """What the marks collect, for the component to export."""

    def __init__(self) -> None:
        self.functions: list[_Function] = []
        self.configure: Callable[..., object] | None = None
        self.log: Callable[[str], None] = lambda message: print(message, file=sys.stderr)

    def add(self, kind: str, body: Callable[..., Any], outputs: int = 0) -> None:
        parameters = inspect.signature(body).parameters
        if any(parameter.kind > parameter.POSITIONAL_OR_KEYWORD for parameter in parameters.values()):
            raise TypeError(f"`{body.__name__}` must take a fixed list of positional parameters")
        self.functions.append(_Function(kind, body, tuple(parameters), outputs))


_plugin = _Plugin()

_Predicate = TypeVar("_Predicate", bound=Callable[..., bool | Verdict])
_Evaluator = TypeVar("_Evaluator", bound=Callable[..., Iterable[tuple[object, ...]]])
_Repair = TypeVar("_Repair", bound=Callable[..., Iterable[Effect]])
_Configure = TypeVar("_Configure", bound=Callable[..., object])


def predicate(function: _Predicate) -> _Predicate:
    """Marks a function that returns a `bool` or a `Verdict`."""
    _plugin.add("predicate", function)
    return function


def evaluator(*, outputs: int) -> Callable[[_Evaluator], _Evaluator]:
    """Marks a function that returns or yields rows, each a tuple of `outputs` values."""

    def mark(function: _Evaluator) -> _Evaluator:
        _plugin.add("evaluator", function, outputs)
        return function

    return mark


def repair(function: _Repair) -> _Repair:
    """Marks a function that returns or yields `Effect`s."""
    _plugin.add("repair", function)
    return function


def configure(make: _Configure) -> _Configure:
    """Marks the class or function that makes `settings`. It gets the manifest's table as keyword arguments."""
    _plugin.configure = make
    return make


def log(message: str) -> None:
    """Writes a line to the host's log, or in a native test to standard error."""
    _plugin.log(message)
