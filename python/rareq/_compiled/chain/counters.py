"""What a question counts, as linear forms of the chain's transitions."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

from rareq._compiled.chain.declaration import Clock, Counter, Declaration, Event, Transition
from rareq._compiled.chain.stations import NoChain, routed_nodes
from rareq._compiled.network import Network
from rareq._compiled.question import Question
from rareq._model.base import show


@dataclass(frozen=True)
class Counters:
    # A `loss` is the long-run ratio of the first two.
    lost: Counter
    offered: Counter
    # Jobs that enter the network.
    admitted: Counter

    @classmethod
    def of(
        cls, chain: Declaration, network: Network, question: Question, kept: Sequence[int]
    ) -> Self:
        """`kept` are the nodes of the network that the chain has, in its order."""
        targets = set(question.targets)
        carriers, mixed = _carriers(network, question)

        def is_asked(clock: Clock, step: Transition) -> bool:
            """Whether the question is about the jobs that this transition loses."""
            node = kept[clock.node]
            if not question.flows:
                return (node if step.to is None else kept[step.to]) in targets
            if step.event == Event.ARRIVAL:
                return clock.is_asked
            if node in mixed:
                raise NoChain(
                    f"it cannot tell whose jobs are lost once the flows have met other traffic "
                    f"at {show(network.names[node])}"
                )
            return node in carriers

        def lost(clock: Clock, step: Transition) -> float:
            full = step.lost if question.cause != "abandoned" else 0
            gone = step.event == Event.ABANDON and question.cause != "full"
            return full + gone if (full or gone) and is_asked(clock, step) else 0

        def offered(clock: Clock, step: Transition) -> float:
            if question.flows:
                return step.jobs * clock.is_asked
            if question.per == "job":
                return step.jobs * (step.event == Event.ARRIVAL)
            return step.jobs if step.to is not None and kept[step.to] in targets else 0

        def admitted(_: Clock, step: Transition) -> float:
            return step.jobs - step.lost if step.event == Event.ARRIVAL else 0

        if question.kind != "loss":
            return cls([], [], chain.counter(admitted))
        return cls(chain.counter(lost), chain.counter(offered), chain.counter(admitted))


def _carriers(network: Network, question: Question) -> tuple[Collection[int], Collection[int]]:
    """The nodes that the question's flows visit, and those of them that other jobs visit too."""
    if not question.flows:
        return (), ()
    own: set[int] = set()
    asked, others = set(question.flows), routed_nodes(network, question)
    for number, source in enumerate(network.sources):
        (own if number in asked else others).update(source.path)
    return own, own & others
