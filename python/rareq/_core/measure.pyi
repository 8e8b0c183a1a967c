from typing import Any

from rareq._core import Chain, Scheme

def tilted(
    chain: Chain, goal: dict[str, Any], start: list[int], measure: dict[str, Any]
) -> Scheme: ...
