"""One question about one network: what theory and methods work on."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from rareq import _core
from rareq._compiled.chain import structure
from rareq._compiled.chain.compile import FEATURES
from rareq._compiled.chain.counters import Counters
from rareq._compiled.chain.declaration import Declaration
from rareq._compiled.chain.stations import NoChain, stations_of
from rareq._compiled.features import Feature, Uses, features_of, unserved
from rareq._compiled.network import Network
from rareq._compiled.question import Question, level_of
from rareq._model.job import Job


class Problem:
    """The job must be no sweep, search or report."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.seed = job.seed or 0
        # Those of the plans that a search has made at other sizes.
        self.precedents: Sequence[dict[str, Any]] = ()
        self.network = Network.of(job.network, level_of(job.question))
        self.question = Question.of(job.question, self.network)

    @cached_property
    def network_features(self) -> Uses:
        return features_of(self.job.network, ("network",))

    @cached_property
    def features(self) -> Uses:
        return {**self.network_features, **features_of(self.job.question, ("question",))}

    @property
    def is_product_form(self) -> bool:
        """A Jackson network, perhaps with several servers at a node; it may be unstable."""
        return set(self.network_features) <= {Feature.SERVERS}

    @cached_property
    def structure(self) -> structure.Network:
        """For a network with only the features of a chain; may raise `NoChain`."""
        return structure.Network(stations_of(self.network, self.question))

    @property
    def declared(self) -> Declaration:
        return self.structure.declared

    @property
    def chain(self) -> _core.Chain:
        return self.structure.chain

    @cached_property
    def counters(self) -> Counters:
        return Counters.of(self.declared, self.network, self.question, range(self.network.size))

    @cached_property
    def has_structure(self) -> bool:
        """Whether the lengths and phases of the network are a Markov chain, however large."""
        try:
            return not unserved(self.network_features, FEATURES) and bool(self.structure)
        except NoChain:
            return False

    @cached_property
    def chain_objection(self) -> str | None:
        """Why the kernel can have no chain for this question, as a clause."""
        try:
            if not (why := unserved(self.network_features, FEATURES)):
                _ = self.counters
        except NoChain as error:
            return str(error)
        return why
