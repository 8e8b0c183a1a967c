from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from rareq._core import Chain, Control
from rareq._core.guide import Guide

_Launch: TypeAlias = tuple[Guide, float, float, object]

@final
class Cycles:
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...

@final
class Passage:
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...

def trajectory(
    chain: Chain,
    lengths: list[int],
    rows: int,
    stride: int,
    stream: tuple[int, int],
    control: Control,
) -> tuple[NDArray[np.int32], float]: ...
def starts(
    chain: Chain, lengths: list[int], most: int, stream: tuple[int, int]
) -> list[tuple[float, list[int]]]: ...
def cycles(chain: Chain, plan: dict[str, Any], launches: list[_Launch]) -> Cycles: ...
def passage(chain: Chain, plan: dict[str, Any], guided: _Launch | None) -> Passage: ...
