"""Traces whose source is known, and the files that hold them."""

import numpy as np

from rareq._arrays import Array


def on_off_times(
    count: int, peak: float, mean_on: float, mean_off: float, packets: int, seed: int
) -> Array:
    """`count` sources, each of which sends evenly at `peak` packets per time while it is on."""
    random, cycle = np.random.default_rng(seed), mean_on + mean_off
    cycles = int(1.3 * packets / (count * peak * mean_on)) + 50
    sources = []
    for _ in range(count):
        sent = (peak * random.exponential(mean_on, cycles)).cumsum()
        idle = random.exponential(mean_off, cycles).cumsum()
        whole = np.arange(1, int(sent[-1])) - random.random()
        sources.append(whole / peak + idle[sent.searchsorted(whole)])
    times = np.sort(np.concatenate(sources))
    # All sources start off, which five cycles make them forget.
    return times[times > 5 * cycle][:packets]


def pcap(nanoseconds: np.ndarray, sizes: np.ndarray, order: str = "<") -> bytes:
    """A capture with nanosecond stamps, in which no byte of any packet was kept."""
    version = 0x00040002 if order == "<" else 0x00020004
    header = np.array([0xA1B23C4D, version, 0, 0, 65535, 1], f"{order}u4")
    records = np.zeros((len(sizes), 4), f"{order}u4")
    records[:, 0], records[:, 1] = np.divmod(nanoseconds, 10**9)
    records[:, 3] = sizes
    return header.tobytes() + records.tobytes()
