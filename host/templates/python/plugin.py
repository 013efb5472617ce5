"""A Scruple plugin. `scruple plugin build` makes plugin.wasm from it, and `python -m unittest` tests it."""

from dataclasses import dataclass

from scruple_guest import ANY, Agent, Effect, Verdict, configure, evaluator, predicate, repair


@configure
@dataclass
class Settings:
    threshold: float


@predicate
def over(settings: Settings, x: float) -> Verdict:
    """Whether a number is over the threshold."""
    return Verdict(True, "it is over the threshold") if x > settings.threshold else Verdict(False)


@evaluator(outputs=1)
def left(agent: Agent, item: str) -> list[tuple[int]]:
    """How much of an item is in stock."""
    return [(amount,) for _, amount in agent.facts("stock", item, ANY)]


@repair
def restock(item: str) -> list[Effect]:
    """Orders more of an item."""
    return [Effect.act("order", item, 10)]
