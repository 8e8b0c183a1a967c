"""A network as the event-driven kernel reads it."""

from rareq._compiled.events.net import net_spec
from rareq._compiled.events.traffic import source_specs, trace_arrays

__all__ = ["net_spec", "source_specs", "trace_arrays"]
