"""Work that a plan spreads over threads. How it is cut never depends on their count."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from rareq._core import Control

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def side_by_side(
    work: Callable[[Item], Answer], items: Sequence[Item], control: Control
) -> list[Answer]:
    """The answers in the order of the items. The kernel's calls release the interpreter."""
    threads = min(control.threads, len(items))
    if threads < 2:
        return list(map(work, items))
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
