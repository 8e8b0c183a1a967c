from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray

from rareq._core import Control
from rareq._core.events import Net

@final
class Sampler:
    def __new__(cls, net: Net, designs: list[dict[str, Any]]) -> Self: ...
    def chunk(self, seed: int, index: int, runs: int, control: Control) -> dict[str, Any]: ...
    def survey(
        self, stream: tuple[int, int], runs: int, control: Control
    ) -> tuple[dict[str, Any], list[NDArray[np.float64]]]: ...
