"""One question about one network: what theory and methods work on."""

from functools import cached_property
from typing import Any

from rareq import _core
from rareq._compiled.chain.compile import kernel_nodes
from rareq._compiled.features import Feature, Uses, features_of
from rareq._compiled.network import Network
from rareq._compiled.question import Question, level_of
from rareq._model.job import Job


class Problem:
    """The job must be no sweep, search or report."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.seed = job.seed or 0
        self.network = Network(job.network, level_of(job.question))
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
    def chain(self) -> _core.Chain:
        return _core.Chain(self.kernel_nodes)

    @cached_property
    def kernel_nodes(self) -> list[dict[str, Any]]:
        return kernel_nodes(self.network)
