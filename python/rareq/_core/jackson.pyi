from typing import Any, final

from rareq._core import Chain, Control, Scheme

def log_sum_law(stations: list[dict[str, Any]], most: int, control: Control) -> list[float]: ...

@final
class ExtraJob:
    def __new__(cls, chain: Chain, spec: dict[str, Any]) -> ExtraJob: ...
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...

@final
class Reversal:
    def __new__(cls, spec: dict[str, Any]) -> Reversal: ...
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...
    def mean_path(
        self, seed: int, index: int, levels: list[int], effort: tuple[int, int], control: Control
    ) -> dict[str, Any]: ...

@final
class TiltedWalker:
    def __new__(
        cls,
        chain: Chain,
        goal: dict[str, Any],
        start: dict[str, Any],
        tilt: list[float],
        crossings: bool,
        uniformised: bool,
    ) -> TiltedWalker: ...
    @property
    def scheme(self) -> Scheme: ...
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...
