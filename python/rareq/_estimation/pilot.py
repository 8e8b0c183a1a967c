"""Runs that inform a plan, and do not count."""

from rareq._core import Control
from rareq._estimation.plan import PILOT_STREAMS, Sampler
from rareq._estimation.tally import Tally

_SIZING_STREAMS = PILOT_STREAMS + 2**61


def pilot(sampler: Sampler, seed: int, transitions: int, control: Control) -> Tally:
    """Runs, until they have made about `transitions` transitions."""
    tally, runs, index = Tally(), 2, _SIZING_STREAMS
    while (spent := max(tally.transitions, tally.runs)) < transitions:
        if spent:
            runs = min(4 * tally.runs, tally.runs * (transitions - spent) // spent + 1)
        index += 1
        tally += Tally.of(sampler.chunk(seed, index, runs, control))
    return tally
