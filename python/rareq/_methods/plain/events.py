"""On the event-driven kernel."""

from rareq._compiled.features import Feature
from rareq._model.base import Model

SERVES: frozenset[Feature] = frozenset()


class Parameters(Model):
    """There is nothing to tune."""
