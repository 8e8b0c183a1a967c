"""The kernel's groups of hidden switches: those that share a class of sources go together.

With several switches on along a path, a class's tilts add up. But a packet that waits longer at
one hop only meets more at the next if that traffic has not come along with it. So each hop's tilt
is scaled by the part of the next tilted hop's surge that joins the path in between.
"""

from typing import Any

import numpy as np

from rareq._arrays import Array
from rareq._methods.windows.classes import Class
from rareq._methods.windows.spread import ENDED, Cue, Switches
from rareq._methods.windows.timing import Anchored
from rareq._methods.windows.traffic import Law, Periodic

# A group of n switches has 2ⁿ states; with more, their sum would cost more than the simulation.
_MOST_IN_GROUP = 7
# A tilt that adds less than this to the exponent is not worth tying two switches together.
_NEGLIGIBLE = 0.03
# A class's tilts are rounded to this share of its strongest cue, and limited to that multiple.
_STEP, _STRONGEST = 1 / 12, 2.0
# About the power of the tilt with which the log weight grows.
_CONVEXITY = 1.25

# By class and switch: its cue, and the log weight that this has over its window.
_Heard = dict[int, dict[int, tuple[Cue, float]]]


def _effect(sources: Class, cue: Cue) -> float:
    if not isinstance(sources.law, Law):
        return np.inf
    per_job, per_size, length = (np.array([it]) for it in (*cue.pulse[2:], cue.pulse.length))
    return sources.amount * float(sources.law.log_weight(per_job, per_size, length)[0, 0])


def switch_groups(switches: Switches, classes: list[Class], timing: Anchored) -> list[Any]:
    heard: _Heard = {}
    for number, sources in enumerate(classes):
        cues = () if isinstance(sources.law, Periodic) else switches.cues.get(sources.key, ())
        effects = {cue.switch: (cue, _effect(sources, cue)) for cue in cues}
        if kept := {switch: it for switch, it in effects.items() if it[1] > _NEGLIGIBLE}:
            heard[number] = kept
    return [_group(switches, *it, classes, timing) for it in _grouped(len(switches.names), heard)]


def _strongest_first(cues: dict[int, tuple[Cue, float]]) -> list[int]:
    return sorted(cues, key=lambda switch: -cues[switch][1])


def _grouped(count: int, heard: _Heard) -> list[tuple[list[int], _Heard]]:
    """The classes that matter most join their switches first. One that cannot join them all
    hears only the group of its strongest."""
    group_of = {switch: [switch] for switch in range(count)}
    ranked = {number: _strongest_first(its) for number, its in heard.items()}
    for number in sorted(heard, key=lambda number: -heard[number][ranked[number][0]][1]):
        for switch in ranked[number][1:]:
            ours, theirs = group_of[ranked[number][0]], group_of[switch]
            if ours is not theirs and len(ours) + len(theirs) <= _MOST_IN_GROUP:
                ours += theirs
                group_of |= dict.fromkeys(theirs, ours)
    groups: dict[int, tuple[list[int], _Heard]] = {}
    for number, its in heard.items():
        members = sorted(group_of[ranked[number][0]])
        listeners = groups.setdefault(members[0], (members, {}))[1]
        listeners[number] = {switch: its[switch] for switch in members if switch in its}
    return list(groups.values())


def _group(
    switches: Switches, members: list[int], heard: _Heard, classes: list[Class], timing: Anchored
) -> dict[str, Any]:
    is_path = bool(switches.hops)
    first, last = (switches.names[members[end]] for end in (0, -1))
    passed = range(first, last + 1) if is_path and len(members) > 1 else range(0)
    sets = np.arange(2 ** len(members))[:, None] >> np.arange(len(members)) & 1
    scales = _scales(switches, members, heard, sets) if is_path else sets.astype(float)
    listeners = []
    for number, its in heard.items():
        cues = [its[switch][0] if switch in its else None for switch in members]
        tilts = np.array([cue.pulse[2:] if cue else (0.0, 0.0) for cue in cues])
        parts, unit = scales[:, :, None] * tilts, tilts.max(axis=0) * _STEP + 1e-300
        steps = np.round((parts.sum(axis=1) if is_path else parts.max(axis=1)) / unit)
        most = _STRONGEST if isinstance(classes[number].law, Law) else 1
        distinct, by_set = np.unique(steps.clip(0, most / _STEP), axis=0, return_inverse=True)
        length = max(cue.pulse.length for cue in cues if cue)
        rows = (classes[number].law.steady_row(a, b, length) for a, b in distinct[1:] * unit)
        untils = [cue.until for cue in cues if cue]
        listener = {
            "class": number,
            "after": sum(2 * hop + 2 <= min(untils) for hop in passed),
            "until": [cue.until if cue else max(untils) for cue in cues],
            "tilts": [0, *map(classes[number].index, rows)],
            "by_set": by_set.ravel().tolist(),
        }
        listeners.append(listener)
    onsets = (switches.onsets(switch, passed) for switch in members)
    return {
        "hazards": [timing.hazards(own).tolist() for own in onsets],
        "hops": [switches.hops[hop]._asdict() for hop in passed],
        "listeners": listeners,
    }


def _scales(switches: Switches, members: list[int], heard: _Heard, sets: Any) -> Array:
    """The factor on the tilts of each switch, for each set of those that are on."""
    arrivals = [its for its in heard.values() if all(it[1] < np.inf for it in its.values())]
    shape = (len(arrivals), len(members))
    effects, tilts, untils = np.zeros(shape), np.zeros(shape), np.full(shape, ENDED)
    for row, its in enumerate(arrivals):
        for switch, (cue, effect) in its.items():
            at = row, members.index(switch)
            effects[at], tilts[at], untils[at] = effect, sum(cue.pulse[2:]), cue.until
    scales = np.zeros(sets.shape)
    for own, is_on in zip(scales, sets, strict=True):
        following = None
        for bit in np.flatnonzero(is_on)[::-1]:
            own[bit] = 1.0
            if following is not None and effects[:, following].any():
                joins = untils[:, following] > 2 * switches.names[members[bit]] + 1
                strengths = (tilts @ own - tilts[:, bit]) / (tilts[:, following] + 1e-300)
                weights = effects[:, following] * joins / effects[:, following].sum()
                own[bit] = min(weights @ strengths.clip(0, _STRONGEST) ** _CONVEXITY, 1)
            following = bit
    return scales
