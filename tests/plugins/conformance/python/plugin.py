"""The conformance plugin in Python: the project of `scruple plugin new`, as `starter`, and these functions."""

import starter  # noqa: F401
from scruple_guest import ANY, Duration, Effect, evaluator, log, predicate, repair


@predicate
def fails(how):
    if how == "error":
        raise ValueError("asked to fail")
    if how == "crash":
        raise SystemExit
    return False


@predicate
def says(text):
    log(text)
    return True


@evaluator(outputs=1)
def echo(value):
    return [(value,)]


@evaluator(outputs=1)
def successor(n):
    return [(n + 1,)]


@evaluator(outputs=2)
def later(time, duration):
    return [(time + duration, Duration(-duration.nanos))]


@evaluator(outputs=2)
def divisors(n):
    return ((a, n // a) for a in range(2, n) if n % a == 0)


@evaluator(outputs=1)
def lookup(agent, name, key):
    return [(value,) for _, value in agent.facts(name, key, ANY)]


@evaluator(outputs=2)
def recent(agent, limit):
    return [(ping.args[0], ping.at) for ping in agent.past("ping", ANY, limit=limit)]


@repair
def ration(item, pause):
    yield Effect.retract("stock", item, ANY)
    yield Effect.assert_("ordered", item)
    yield Effect.block("take", item, duration=pause)
    yield Effect.block("sell", ANY)
