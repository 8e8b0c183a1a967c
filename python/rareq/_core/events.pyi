from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from rareq._core import Control

@final
class Net:
    def __new__(cls, spec: dict[str, Any]) -> Net: ...

@final
class Traffic:
    def __new__(
        cls,
        net: Net,
        sources: list[dict[str, Any]],
        traces: list[tuple[NDArray[np.float64], NDArray[np.float64]]],
    ) -> Traffic: ...

@final
class Simulation:
    def __new__(
        cls, traffic: Traffic, measure: dict[str, Any], design: dict[str, Any]
    ) -> Simulation: ...
    @property
    def is_cascade(self) -> bool: ...
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...

@final
class Splitting:
    def __new__(cls, traffic: Traffic, spec: dict[str, Any]) -> Splitting: ...
    def survey(
        self, stream: tuple[int, int], steps: int, control: Control
    ) -> tuple[dict[str, Any], NDArray[np.float64], NDArray[np.float64]]: ...
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...

def pilot(
    traffic: Traffic,
    measure: dict[str, Any],
    plan: dict[str, Any],
    stream: tuple[int, int],
    control: Control,
) -> tuple[dict[str, Any], NDArray[np.uint32]]: ...
