from typing import Any, final

from rareq._core import Chain, Control, Scheme

def plain(chain: Chain, goal: dict[str, Any], start: list[int]) -> Scheme: ...

@final
class Walker:
    def __new__(cls, scheme: Scheme, max_steps: int) -> Walker: ...
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...
