"""The `guest` interface over the functions of `plugin.py`. Only componentize-py imports this."""

import importlib
import inspect
import json
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from componentize_py_types import Err
from wit_world.imports import agent as host
from wit_world.imports import types as wire

from scruple_guest import ANY, Duration, Effect, Occurrence, Time, Verdict, _plugin

importlib.import_module("plugin")

_T = TypeVar("_T")


def _decode(value: Any) -> object:
    match value:
        case wire.Value_Null():
            return None
        case wire.Value_Time():
            return Time(value.value)
        case wire.Value_Duration():
            return Duration(value.value)
        case wire.Value_Json():
            return json.loads(value.value)
    return value.value


def _integer(number: int) -> int:
    if not isinstance(number, int) or not -(2**63) <= number < 2**63:
        raise ValueError(f"{number} is not a 64-bit integer")
    return number


def _seconds(value: object) -> float:
    if isinstance(value, Time | Duration):
        return value.nanos / 10**9
    raise TypeError(f"rules have no value of type {type(value).__name__}")


_to_json = json.JSONEncoder(default=_seconds, allow_nan=False).encode


def _encode(value: object) -> Any:
    match value:
        case None:
            return wire.Value_Null()
        case bool():
            return wire.Value_Boolean(value)
        case int():
            return wire.Value_Integer(_integer(value))
        case float():
            return wire.Value_Real(value)
        case str():
            return wire.Value_Text(value)
        case Time():
            return wire.Value_Time(_integer(value.nanos))
        case Duration():
            return wire.Value_Duration(_integer(value.nanos))
    if value is ANY:
        raise TypeError("`ANY` can only stand in a pattern")
    return wire.Value_Json(_to_json(value))


def _row(row: object) -> list[Any]:
    if not isinstance(row, tuple):
        raise TypeError(f"a row must be a tuple, not {type(row).__name__}")
    return [_encode(value) for value in row]


def _pattern(name: str, matching: Iterable[object]) -> Any:
    return wire.Pattern(name, [None if value is ANY else _encode(value) for value in matching])


def _verdict(answer: object) -> Any:
    # A forgotten `return` must be an error, not a quiet no.
    verdict: Any = answer if isinstance(answer, Verdict) else Verdict(answer)  # type: ignore[arg-type]
    if not isinstance(verdict.holds, bool):
        raise TypeError(f"a predicate must give a bool or a Verdict, not {type(verdict.holds).__name__}")
    return wire.Verdict(verdict.holds, None if verdict.reason is None else str(verdict.reason))


def _effect(effect: Effect) -> Any:
    match effect.kind:
        case "act":
            return wire.Effect_Act(wire.Atom(effect.name, _row(effect.args)))
        case "assert":
            return wire.Effect_AssertFact(wire.Atom(effect.name, _row(effect.args)))
        case "retract":
            return wire.Effect_RetractFacts(_pattern(effect.name, effect.args))
    nanos = None if effect.duration is None else _integer(effect.duration.nanos)
    return wire.Effect_Block(wire.Blocking(_pattern(effect.name, effect.args), nanos))


class _HostAgent:
    def facts(self, name: str, *matching: object) -> list[tuple[Any, ...]]:
        return [tuple(map(_decode, row)) for row in host.facts(_pattern(name, matching))]

    def past(self, name: str, *matching: object, limit: int) -> list[Occurrence]:
        found = host.past(_pattern(name, matching), min(limit, 2**32 - 1))
        return [Occurrence(tuple(map(_decode, event.args)), Time(event.at)) for event in found]


_provided: dict[str, object] = {"agent": _HostAgent(), "settings": None}


def _call(index: int, args: list[Any], convert: Callable[[Any], _T]) -> _T:
    try:
        function, inputs = _plugin.functions[index], map(_decode, args)
        return convert(function.body(*[_provided[p] if p in _provided else next(inputs) for p in function.parameters]))
    except Err:
        raise
    except Exception as error:
        raise Err(f"{type(error).__name__}: {error}") from None


class Guest:
    """The exports, under the names that componentize-py looks for."""

    def configure(self, settings: str) -> None:
        _plugin.log = lambda message: host.log(str(message))
        try:
            table = json.loads(settings)
            if _plugin.configure is not None:
                _provided["settings"] = _plugin.configure(**table)
            elif table:
                raise TypeError(f"the plugin takes none, but was given `{next(iter(table))}`")
        except Exception as error:
            raise Err(f"bad settings: {error}") from None

    def describe(self) -> list[Any]:
        return _signatures

    def holds(self, index: int, args: list[Any]) -> Any:
        return _call(index, args, _verdict)

    def evaluate(self, index: int, args: list[Any]) -> list[list[Any]]:
        return _call(index, args, lambda rows: [_row(row) for row in rows])

    def repair(self, index: int, args: list[Any]) -> list[Any]:
        return _call(index, args, lambda effects: [_effect(effect) for effect in effects])


_signatures = [
    wire.Signature(
        function.body.__name__,
        wire.Kind[function.kind.upper()],
        sum(parameter not in _provided for parameter in function.parameters),
        function.outputs,
        " ".join((inspect.getdoc(function.body) or "").split()),
    )
    for function in _plugin.functions
]
