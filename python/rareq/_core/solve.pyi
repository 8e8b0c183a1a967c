from typing import Any

from rareq._core import Chain, Control, Scheme

def passage(
    chain: Chain,
    goal: dict[str, Any],
    start: dict[str, list[int]],
    region: dict[str, Any],
    control: Control,
) -> dict[str, Any]: ...
def within(
    chain: Chain,
    goal: dict[str, Any],
    start: dict[str, list[int]],
    horizon: dict[str, float],
    region: dict[str, Any],
    most_work: float,
    control: Control,
) -> dict[str, Any]: ...
def long_run(
    chain: Chain,
    goal: dict[str, Any],
    observables: dict[str, Any],
    common: list[int],
    saturated: list[int],
    region: dict[str, Any],
    control: Control,
) -> dict[str, Any]: ...
def legs(
    chain: Chain,
    goal: dict[str, Any],
    start: dict[str, list[int]],
    common: list[int],
    region: dict[str, Any],
    control: Control,
) -> tuple[dict[str, Any], dict[str, Any]]: ...
def drain(chain: Chain, probe: dict[str, Any], index: int, control: Control) -> dict[str, Any]: ...
def second_moment(
    scheme: Scheme, region: dict[str, Any], control: Control
) -> dict[str, Any] | None: ...
def find_deadlock(chain: Chain, wanted: list[int]) -> list[int]: ...
def sampled_throughputs(
    chain: Chain,
    lengths: list[int],
    saturated: list[int],
    effort: tuple[int, int],
    seed: int,
    control: Control,
) -> list[list[float]]: ...
