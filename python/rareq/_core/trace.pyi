from collections.abc import Iterable

from rareq._arrays import Array

def read_capture(pieces: Iterable[bytes]) -> tuple[Array, Array]: ...
def replay(
    times: Array, sizes: Array | None, bandwidth: float, buffer: float
) -> tuple[int, int]: ...
