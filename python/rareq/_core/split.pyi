from typing import Any, final

from rareq._core import Chain, Control

@final
class Splitter:
    def __new__(
        cls,
        chain: Chain,
        goal: dict[str, Any],
        start: list[int],
        potential: dict[str, Any],
        stages: dict[str, Any],
    ) -> Splitter: ...
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...
