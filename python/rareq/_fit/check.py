"""The model beside the trace: both are replayed into one link, at several loads and buffers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rareq._core.trace import replay
from rareq._fit.sources import Traffic
from rareq._fit.trace import Trace
from rareq._fit.writing import Units, rounded

_LOADS = (0.3, 0.5, 0.7, 0.9)
# In packets of the mean size.
_BUFFERS = (10, 30, 100, 300, 1_000, 3_000, 10_000)
# The model is sampled in pieces, which bounds the memory, for several times the trace's length.
_PIECE, _MOST_PIECES, _TIMES_AS_LONG = 1_000_000, 10, 8
_FACTOR = 3
# Losses come in clumps of very unequal size. With fewer clumps than this, chance alone can
# make a threefold difference.
_ENOUGH_EPISODES = 10
# Fewer bursts than this fix their rate to no better than 15%.
_ENOUGH_BURSTS = 50


@dataclass(frozen=True)
class _Cell:
    load: float
    packets: int
    replayed: float
    modelled: float
    # The busy periods with a loss: in the trace, and those the model expects in as long a time.
    episodes: int
    expected_episodes: float

    @property
    def is_telling(self) -> bool:
        return max(self.episodes, self.expected_episodes) >= _ENOUGH_EPISODES

    @property
    def differs(self) -> bool:
        low, high = sorted((self.replayed, self.modelled))
        return high > _FACTOR * low and (self.episodes > 0 or self.is_telling)


def check(trace: Trace, traffic: Traffic, units: Units, notes: list[str]) -> dict[str, Any]:
    cells = _compare(trace, traffic)
    rows = {cell: _row(cell, trace, units) for cell in cells}
    wrong = [cell for cell in cells if cell.differs and cell.is_telling]
    # The trace vouches only for losses above all those that the model gets wrong.
    doubt = max((max(cell.replayed, cell.modelled) for cell in wrong), default=0.0)
    borne_out = [cell.replayed for cell in cells if cell.is_telling and cell.replayed > doubt]
    least = rounded(min(borne_out), 2) if borne_out else None
    is_tested = any(cell.is_telling for cell in cells)
    return {
        "within_threefold": not wrong if is_tested else None,
        "vouches_down_to": least,
        "summary": _summary(cells, least),
        "differences": [_difference(cell, rows[cell]) for cell in cells if cell.differs],
        "notes": [*notes, *_cautions(trace, traffic)],
        "packets": len(trace.times),
        "duration": units.time(rounded(trace.times[-1])),
        "losses": list(rows.values()),
    }


def _compare(trace: Trace, traffic: Traffic) -> list[_Cell]:
    count, law = len(trace.times), trace.size_law
    pieces = min(-(-_TIMES_AS_LONG * count // _PIECE), _MOST_PIECES)
    # A fixed seed, so that a trace always gets the same check.
    random = np.random.default_rng(0)
    modelled, offered = np.zeros((len(_LOADS), len(_BUFFERS), 2)), 0
    for _ in range(pieces):
        times = traffic.sample(_PIECE, random) * trace.mean_gap
        sizes = None
        if trace.sizes is not None:
            sizes = random.choice(law.values, len(times), p=law.probabilities)
        modelled += _losses(Trace(times, sizes), trace)
        offered += len(times)
    modelled /= max(offered, 1)
    replayed = _losses(trace, trace)
    return [
        _Cell(load, packets, lost / count, share, int(episodes), count * rate)
        for load, *rows in zip(_LOADS, replayed.tolist(), modelled.tolist(), strict=True)
        for packets, (lost, episodes), (share, rate) in zip(_BUFFERS, *rows, strict=True)
        if lost or share or packets == _BUFFERS[0]
    ]


def _losses(offered: Trace, trace: Trace) -> np.ndarray:
    """Packets lost and episodes, by load and buffer, on the links that `trace` loads so."""
    losses = np.zeros((len(_LOADS), len(_BUFFERS), 2))
    for row, load in zip(losses, _LOADS, strict=True):
        bandwidth = trace.mean_size / trace.mean_gap / load
        for cell, packets in zip(row, _BUFFERS, strict=True):
            # Sizes that fill the buffer exactly must fit, however their sum is rounded.
            buffer = _buffer(trace, packets) * (1 + 1e-9)
            cell[:] = replay(offered.times, offered.sizes, bandwidth, buffer)
            if not cell.any():
                break
    return losses


def _buffer(trace: Trace, packets: int) -> float:
    return rounded(packets * trace.mean_size)


def _row(cell: _Cell, trace: Trace, units: Units) -> dict[str, Any]:
    if trace.sizes is None:
        limit: dict[str, Any] = {"capacity": cell.packets}
    else:
        limit = {"buffer": units.size(_buffer(trace, cell.packets))}
    verdict = "differs" if cell.differs else "agrees" if cell.is_telling else "too few losses"
    return {
        "load": cell.load,
        **limit,
        "replay": rounded(cell.replayed),
        "model": rounded(cell.modelled, 2),
        "episodes": cell.episodes,
        "verdict": verdict,
    }


def _difference(cell: _Cell, row: dict[str, Any]) -> str:
    limit = "buffer" if "buffer" in row else "capacity"
    side = "low" if cell.modelled < cell.replayed else "high"
    chance = f"; the trace overflowed only {cell.episodes}×, so this may be chance"
    return (
        f"load {cell.load}, {limit} {row[limit]}: the model is too {side}, at "
        f"{cell.modelled:.2g} against {cell.replayed:.2g}{chance * (not cell.is_telling)}"
    )


def _summary(cells: list[_Cell], least: float | None) -> str:
    telling = sum(cell.is_telling for cell in cells)
    wrong = sum(cell.differs and cell.is_telling for cell in cells)
    if not telling:
        return (
            "The trace loses too few packets to test the model, at any load up to "
            f"{_LOADS[-1]}. It vouches for no loss probability."
        )
    places = f"{telling} loads and buffers where there are enough losses to tell"
    if wrong:
        found = f"The model is NOT within threefold of the trace at {wrong} of the {places}."
    else:
        found = f"The model is within threefold of the trace at all {places}."
    if unsure := sum(cell.differs for cell in cells) - wrong:
        found += f" It differs by more at {unsure} others, which the trace seldom overflows."
    if least is None:
        return f"{found} The trace does not vouch for it: replay the trace itself."
    return (
        f"{found} The trace vouches for it down to a loss of about {least:g}. Any lower loss "
        "rests on the model, and assumes that no rarer kind of burst exists."
    )


def _cautions(trace: Trace, traffic: Traffic) -> list[str]:
    cautions = []
    bursts = min((len(trace.times) * g.share / g.burst for g in traffic.groups), default=np.inf)
    if bursts < _ENOUGH_BURSTS:
        cautions.append(
            f"The model's rarest kind of burst comes about {max(bursts, 1):.0f}× in a trace of "
            "this length. A longer trace may show larger ones, which need larger buffers."
        )
    if (ties := float(np.mean(trace.times[1:] == trace.times[:-1]))) > 0.25:
        cautions.append(
            f"{ties:.0%} of the packets have the same time as the one before. If the clock is "
            "coarse, those bursts are not real, and small buffers lose less than is shown."
        )
    return cautions
