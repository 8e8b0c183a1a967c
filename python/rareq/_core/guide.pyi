from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from rareq._core import Chain, Control

@final
class Guide:
    def __new__(
        cls,
        chain: Chain,
        problem: dict[str, Any],
        layout: dict[str, Any],
        cells: NDArray[np.float64],
    ) -> Guide: ...
    def lookaheads(self, states: list[list[int]]) -> list[float]: ...
    def sample(
        self, plan: dict[str, Any], stream: tuple[int, int], control: Control
    ) -> TrainingSet: ...
    def improve(
        self, sample: TrainingSet, damping: dict[str, float], control: Control
    ) -> tuple[NDArray[np.float64], int]: ...
    def trace(
        self,
        plan: tuple[list[dict[str, Any]], list[int], float],
        stream: tuple[int, int],
        steps: int,
        control: Control,
    ) -> dict[str, Any]: ...

@final
class TrainingSet:
    @property
    def trials(self) -> list[dict[str, Any]]: ...
    @property
    def trees(self) -> list[dict[str, Any]]: ...
    @property
    def steps(self) -> int: ...
    @property
    def states(self) -> NDArray[np.int32]: ...
    @property
    def counts(self) -> NDArray[np.float64]: ...

@final
class Roots:
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...

def roots(guide: Guide, lengths: list[int], max_steps: int) -> Roots: ...
