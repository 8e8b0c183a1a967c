"""A network and a question as the event-driven kernel reads them."""

from rareq._compiled.events.net import net_spec
from rareq._compiled.events.question import measure_spec, start_spec
from rareq._compiled.events.traffic import source_specs, traffic_of

__all__ = ["measure_spec", "net_spec", "source_specs", "start_spec", "traffic_of"]
