"""What a job uses, by name. A method, formula or export serves only the features that it lists.

`_MEANINGS` gives every field of a network and a question its feature. A field that is not
there raises an error, so that no addition to the model can be passed over in silence.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from enum import Enum
from typing import Any

from rareq._errors import Location, pointer_to
from rareq._model import arrivals, flow, laws, network, node, question
from rareq._model.base import Model


class Feature(Enum):
    """The values are the words that messages and the manual use."""

    SERVERS = "more than one server"
    INFINITE_SERVERS = "infinite servers"
    SPEEDS = "speeds"
    CAPACITY = "capacities"
    SLOWDOWN = "slowdown rules"
    ABANDONMENT = "abandonment"
    BLOCKING = "blocking"
    BREAKDOWN = "breakdowns"
    PHASE_TYPE_SERVICE = "phase-type service"
    GENERAL_SERVICE = "general service laws"
    MMPP = "mmpp arrivals"
    MAP = "map arrivals"
    PHASE_TYPE_GAPS = "phase-type gaps"
    GENERAL_GAPS = "general gaps"
    ON_OFF = "on_off arrivals"
    PERIODIC = "periodic arrivals"
    TRACE = "trace arrivals"
    BATCH = "batches"
    FLOWS = "flows"
    LINKS = "links"
    BUFFER = "buffers"
    DELAY = "constant delays"
    PRIORITY = "priority queues"
    DRR = "deficit round robin"
    PAUSE = "pauses"
    POOLS = "pools"
    DYNAMIC_THRESHOLDS = "dynamic thresholds"

    ASKS_OVERFLOW = "overflow"
    ASKS_OVERFLOW_WITHIN = "overflow_within"
    ASKS_TIME_TO_OVERFLOW = "time_to_overflow"
    ASKS_TAIL = "tail"
    ASKS_LOSS = "loss"
    ASKS_DELAY = "delay"
    ASKS_PAUSED = "paused"
    ASKS_TIME_BETWEEN_OVERFLOWS = "time_between_overflows"
    ASKS_MEAN_SOJOURN = "mean_sojourn"
    ASKS_STABILITY = "stability"
    ASKS_DECAY = "decay"
    BY_BACKLOG = "a tail by backlog"
    BY_FLOW = "questions about flows"
    BY_CAUSE = "loss by abandonment"
    STATIONARY_START = "a stationary start"
    STEADY_START = "a steady_state start"
    START_PHASES = "start_phases"


F = Feature
# The classical assumption that a feature breaks.
_WITHOUT = {
    F.SERVERS: "a single server",
    F.CAPACITY: "unlimited queues, without a capacity",
    F.PHASE_TYPE_SERVICE: "exponential service",
    F.MMPP: "Poisson arrivals",
    F.STATIONARY_START: "a given or empty start",
}
# Each feature that a job uses, with the first place that does.
Uses = Mapping[Feature, Location]
# None where every method must handle the field, or where the feature of its model covers it.
_Meaning = Feature | Callable[[Any], Feature | None] | None


def _plain(*fields: str) -> dict[str, _Meaning]:
    return dict.fromkeys(fields)


def _by_shape(phased: Feature, general: Feature) -> _Meaning:
    return lambda law: phased if isinstance(law, laws.Phased) else general


def _start(start: object) -> Feature | None:
    if isinstance(start, dict):
        return None
    return F.STATIONARY_START if start == "stationary" else F.STEADY_START


def _service(law: laws.Shape) -> Feature | None:
    if isinstance(law, laws.Erlang):
        return F.PHASE_TYPE_SERVICE if law.stages > 1 else None
    if isinstance(law, laws.Phased):
        return F.PHASE_TYPE_SERVICE if len(law.phases()[0]) > 1 else None
    return F.GENERAL_SERVICE


_PASSAGE: dict[str, _Meaning] = {
    "nodes": None,
    "level": None,
    "start": _start,
    "start_phases": F.START_PHASES,
}
_MEANINGS: dict[type[Model], dict[str, _Meaning]] = {
    network.Network: _plain("nodes", "load_factor") | {"flows": F.FLOWS, "pools": F.POOLS},
    network.Pool: _plain("name", "nodes", "capacity")
    | {"buffer": F.BUFFER, "alpha": F.DYNAMIC_THRESHOLDS},
    node.Node: _plain("name", "service_rate", "arrival_rate", "arrivals", "routes", "ends")
    | {
        "bandwidth": F.LINKS,
        "batch": F.BATCH,
        "service": _service,
        "servers": lambda count: F.INFINITE_SERVERS if count == "infinite" else F.SERVERS,
        "speeds": F.SPEEDS,
        "capacity": F.CAPACITY,
        "buffer": F.BUFFER,
        "when_full": F.BLOCKING,
        "abandon_rate": F.ABANDONMENT,
        "breakdown": F.BREAKDOWN,
        "discipline": {"priority": F.PRIORITY, "drr": F.DRR}.__getitem__,
        "quanta": F.DRR,
        "delay": F.DELAY,
        "slowdown": lambda rules: F.SLOWDOWN if rules else None,
        "pause": lambda rules: F.PAUSE if rules else None,
    },
    node.Slowdown: _plain(
        "watch", "threshold", "threshold_fraction", "resume_threshold", "service_rate"
    ),
    node.Breakdown: _plain("failure_rate", "repair_rate"),
    node.Pause: _plain("watch", "xoff", "xon", "delay"),
    # A size matters only at a link or under drr, and a priority only under a discipline.
    flow.Flow: _plain("name", "path", "arrival_rate", "rate", "arrivals", "count")
    | _plain("size", "priority")
    | {"batch": F.BATCH},
    flow.Sizes: _plain("values", "weights"),
    arrivals.Batch: _plain("values", "weights"),
    arrivals.Mmpp: _plain("kind", "switch_rates")
    | {"rates": lambda rates: F.MMPP if len(rates) > 1 else None},
    arrivals.Map: _plain("d0", "d1") | {"kind": F.MAP},
    arrivals.Renewal: _plain("kind", "rate")
    | {"gaps": _by_shape(F.PHASE_TYPE_GAPS, F.GENERAL_GAPS)},
    arrivals.OnOff: _plain("peak", "mean_on", "mean_off") | {"kind": F.ON_OFF},
    arrivals.Periodic: _plain("period") | {"kind": F.PERIODIC},
    arrivals.Trace: _plain("gaps", "sizes") | {"kind": F.TRACE},
    laws.Exponential: _plain("kind"),
    laws.Erlang: _plain("kind", "stages"),
    laws.Hyperexponential: _plain("kind", "scv"),
    laws.PhaseType: _plain("kind", "initial", "generator"),
    laws.Deterministic: _plain("kind"),
    laws.Gamma: _plain("kind", "scv"),
    laws.Lognormal: _plain("kind", "scv"),
    laws.Weibull: _plain("kind", "scv"),
    laws.Empirical: _plain("kind", "values", "weights"),
    question.StartPhases: _plain("down", "flows"),
    question.Overflow: _PASSAGE | _plain("until") | {"kind": F.ASKS_OVERFLOW},
    question.OverflowWithin: _PASSAGE | _plain("horizon") | {"kind": F.ASKS_OVERFLOW_WITHIN},
    question.TimeToOverflow: _PASSAGE | {"kind": F.ASKS_TIME_TO_OVERFLOW},
    question.Tail: _plain("nodes", "level") | {"kind": F.ASKS_TAIL, "backlog": F.BY_BACKLOG},
    question.Loss: _plain("nodes", "per")
    | {"kind": F.ASKS_LOSS, "flows": F.BY_FLOW, "cause": F.BY_CAUSE},
    question.Delay: _plain("nodes", "part", "exceeds") | {"kind": F.ASKS_DELAY, "flows": F.BY_FLOW},
    question.Paused: _plain("nodes") | {"kind": F.ASKS_PAUSED},
    question.TimeBetweenOverflows: _plain("nodes", "level")
    | {"kind": F.ASKS_TIME_BETWEEN_OVERFLOWS},
    question.MeanSojourn: {"kind": F.ASKS_MEAN_SOJOURN},
    question.Stability: {"kind": F.ASKS_STABILITY},
    question.Decay: _plain("nodes", "level", "until") | {"kind": F.ASKS_DECAY, "start": _start},
}


def features_of(part: Model, place: Location) -> dict[Feature, Location]:
    """What a network, or a question that is no search, uses; it stands at `place` in its job."""
    uses: dict[Feature, Location] = {}
    for feature, where in _walk(part, place):
        uses.setdefault(feature, where)
    return uses


def _walk(part: Model, place: Location) -> Iterator[tuple[Feature, Location]]:
    meanings = _MEANINGS[type(part)]
    for field in part.changed_fields():
        meaning, value, where = meanings[field], getattr(part, field), (*place, field)
        if feature := meaning(value) if callable(meaning) else meaning:
            yield feature, where
        if isinstance(value, Model):
            yield from _walk(value, where)
        elif isinstance(value, list) and value and isinstance(value[0], Model):
            for at, item in enumerate(value):
                yield from _walk(item, (*where, at))


def uncovered_fields(model: type[Model]) -> set[str]:
    """The fields of a model that have no meaning yet."""
    return set(model.model_fields) - set(_MEANINGS.get(model, ()))


def unserved(uses: Uses, served: Collection[Feature]) -> str | None:
    """What is used but not served, as a clause; None if all is served."""
    missing = [feature for feature in uses if feature not in served]
    for feature in missing:
        if feature.name.startswith("ASKS_"):
            return f"it does not answer {feature.value}"
    named = [f"{feature.value} ({pointer_to(uses[feature])})" for feature in missing]
    needs = " and ".join(_WITHOUT[feature] for feature in missing if feature in _WITHOUT)
    return (
        f"it does not serve {', '.join(named)}{needs and '; it needs '}{needs}" if named else None
    )
