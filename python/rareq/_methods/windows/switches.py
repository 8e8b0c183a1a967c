"""The kernel's groups of hidden switches: those that share a class of sources go together."""

from typing import Any

import numpy as np

from rareq._methods.windows.classes import Class
from rareq._methods.windows.spread import Cue, Switches
from rareq._methods.windows.timing import Anchored
from rareq._methods.windows.traffic import Law, Periodic

# A group of n switches has 2ⁿ states; with more, their sum would cost more than the simulation.
_MOST_IN_GROUP = 7
# A tilt that adds less than this to the exponent is not worth tying two switches together.
_NEGLIGIBLE = 0.03


def _effect(sources: Class, cue: Cue) -> float:
    """ln of the mean weight of the class over the cue's window."""
    if not isinstance(sources.law, Law):
        return np.inf
    per_job, per_size, length = (np.array([it]) for it in (*cue.pulse[2:], cue.pulse.length))
    return sources.amount * float(sources.law.log_weight(per_job, per_size, length)[0, 0])


def switch_groups(switches: Switches, classes: list[Class], timing: Anchored) -> list[Any]:
    heard = {}
    for number, sources in enumerate(classes):
        cues = () if isinstance(sources.law, Periodic) else switches.cues.get(sources.key, ())
        effects = {cue: _effect(sources, cue) for cue in cues}
        if kept := {cue: effect for cue, effect in effects.items() if effect > _NEGLIGIBLE}:
            heard[number] = kept
    group_of = {switch: [switch] for switch in range(len(switches.onsets))}
    # The classes that matter most join their switches first.
    for kept in sorted(heard.values(), key=lambda kept: -max(kept.values())):
        first, *others = sorted(kept, key=lambda cue: -kept[cue])
        for cue in others:
            ours, theirs = group_of[first.switch], group_of[cue.switch]
            if ours is not theirs and len(ours) + len(theirs) <= _MOST_IN_GROUP:
                ours += theirs
                group_of |= dict.fromkeys(theirs, ours)
    groups: dict[int, dict[str, Any]] = {}
    for number, kept in heard.items():
        members = group_of[max(kept, key=lambda cue: kept[cue]).switch]
        if members[0] not in groups:
            hazards = [timing.hazards(switches.onsets[switch]).tolist() for switch in members]
            groups[members[0]] = {"hazards": hazards, "listeners": []}
        strongest_first = sorted(kept, key=lambda cue: cue.pulse[2:], reverse=True)
        specs = [
            {
                "switch": members.index(cue.switch),
                "until": cue.until,
                "tilt": classes[number].index(
                    classes[number].law.steady_row(*cue.pulse[2:], cue.pulse.length)
                ),
            }
            for cue in strongest_first
            if cue.switch in members
        ]
        groups[members[0]]["listeners"].append((number, specs))
    return list(groups.values())
