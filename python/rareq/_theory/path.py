"""The most likely way to overflow in a tandem or slowdown network.

Under a fixed tilt the scaled queues move in a straight line, with the drift of the tilted
rates. A piece ends at the threshold, at an axis, or at the level.
"""

from typing import NamedTuple

from rareq._theory.tandem import Point, Rates, Tandem

_NEGLIGIBLE = 1e-9


class Leg(NamedTuple):
    start: Point
    end: Point
    duration: float
    rates: Rates


def most_likely(model: Tandem, start: Point) -> list[Leg]:
    _, a, by_axis = model.optimum(start)
    legs = [Leg(start, start, 0.0, model.fast)]

    def move(rates: Rates, drift: Point, axis: int, goal: float) -> None:
        """Follow `drift` until coordinate `axis` is at `goal`."""
        here = legs[-1].end
        if abs(goal - here[axis]) > _NEGLIGIBLE:
            duration = (goal - here[axis]) / drift[axis]
            other = here[1 - axis] + duration * drift[1 - axis]
            other = other if other > _NEGLIGIBLE else 0.0
            legs.append(Leg(here, (other, goal) if axis else (goal, other), duration, rates))

    def cross(rates: Rates, height: float) -> None:
        """Rise or fall to `height`. Once node 1 is empty, it passes on what arrives."""
        x1, x2 = legs[-1].end
        drift = rates.arrival - rates.first, rates.first - rates.second
        if not drift[1] or x1 + drift[0] * (height - x2) / drift[1] < -_NEGLIGIBLE:
            move(rates, drift, 0, 0.0)
            drift = 0.0, rates.arrival - rates.second
        move(rates, drift, 1, height)

    if by_axis:
        if start[1] > model.threshold:
            cross(model.slow.tilted(a, model.slow.fall(a)), model.threshold)
        filling = model.fast.tilted(a, 0.0)
        cross(filling, 0.0)
        move(filling, (filling.arrival - filling.first, 0.0), 0, model.reach(a))
    if legs[-1].end[1] < model.threshold:
        cross(model.fast.tilted(*model.tilt(a, above=False)), model.threshold)
    cross(model.slow.tilted(*model.tilt(a, above=True)), 1.0)
    return legs[1:]
