"""From a problem to the kernel's designs: ways by theory, corrected by pilots."""

import math
from itertools import accumulate
from typing import Any

from rareq._compiled.events import net_spec
from rareq._compiled.problem import Problem
from rareq._compiled.pruning import observed
from rareq._core import Control, TooLarge, events
from rareq._estimation.pilot import wanted_error
from rareq._estimation.plan import Plan
from rareq._methods.windows import blind_spots
from rareq._methods.windows.clocks import Clocks, cycle_breakers
from rareq._methods.windows.explanation import explanation
from rareq._methods.windows.exponents import Queues
from rareq._methods.windows.mixture import Mixture
from rareq._methods.windows.observable import Observable
from rareq._methods.windows.reunions import reunions
from rareq._methods.windows.scene import Scene
from rareq._methods.windows.strata import Stratum, strata
from rareq._methods.windows.tuning import Tuner
from rareq._model.base import show
from rareq._model.result import Notice

# Delays that are this many windows long in all are cheap enough to simulate.
_SHORT_DELAYS = 3.0
# Strata whose exponent is this far above the least share one design, without tilts.
_NEGLIGIBLE = 14.0
# Parts of traffic that are this many windows apart are as good as independent.
_APART = 2.5
# Of the relative error that is wanted.
_ALLOWED_EFFECT = 1 / 3
# Of a window.
_BLOCK = 1 / 16
_MOST_STRATA = 300
# A stratum with less than this share is not worth a pilot.
_TUNED_SHARE = 0.1
# Nor, with less than this, a search for what its tilts miss.
_CHECKED_SHARE = 0.025
# No result rests on fewer launches, or on fewer runs. A run of many launches is itself an average.
_LEAST_TRIALS, _LEAST_RUNS, _LEAST_AVERAGED_RUNS = 400, 100, 40
_AVERAGED = 24
# A way that takes more than this to be seen is named, and not waited for.
_MOST_TRIALS = 3e7
# The cost of a run counts events, and other work as events of the same time.
_CHUNK_EVENTS = 60_000


class Planner:
    def __init__(self, problem: Problem, control: Control) -> None:
        self.problem, self.control = problem, control
        self.designs: list[dict[str, Any]] = []
        self.doubts: list[Notice] = []
        self.notes: list[Notice] = []
        network, question = problem.network, problem.question
        clocks = Clocks.shifted(network, question.targets if question.kind == "tail" else ())
        self._look(clocks)
        if clocks.mismatch:
            self._bridge(clocks)

    def _bridge(self, clocks: Clocks) -> None:
        """Where the clocks cannot agree, simulates as much of the delays as matters."""
        network, question = self.problem.network, self.problem.question
        window = min(self.strata, key=lambda stratum: stratum.exponent).length
        given = Clocks.unshifted(network)
        flight = max(sum(given.delays[at] for at in it.path[:-1]) for it in network.sources)
        if flight < _SHORT_DELAYS * window or not window:
            self._look(given)
            return
        found = sorted(reunions(self.queues, self.strata), key=lambda reunion: reunion.effect)
        allowed = _ALLOWED_EFFECT * wanted_error(self.problem.job.stop)
        sums = accumulate(reunion.effect for reunion in found)
        if kept := [it for it, total in zip(found, sums, strict=True) if total > allowed]:
            factor = min(_APART / min(reunion.mismatch for reunion in kept), 1)
            delays = list(clocks.delays)
            for at in set[int]().union(*(reunion.nodes for reunion in kept)):
                delays[at] = max(delays[at], factor * given.delays[at])
            self._look(Clocks(delays))
        self._note_shifted_clocks(clocks)
        # One more small shift, far upstream, changes nothing.
        breakers = cycle_breakers(network, sorted(observed(network, question)))
        if breakers and not network.pauses and not network.pools:
            self.scene.delay_for_blocks(breakers, window * _BLOCK)

    def _look(self, clocks: Clocks) -> None:
        self.scene = Scene(self.problem, clocks.delays, self.control)
        self.queues = Queues(self.scene)
        self.observable = Observable(self.scene, self.problem.question)
        self.strata = strata(self.queues, self.observable)

    def _note_shifted_clocks(self, clocks: Clocks) -> None:
        name = show(self.problem.network.names[clocks.node])
        message = (
            "long propagation delays were shortened to save time; that is approximate where "
            f"traffic parts and meets again, as at {name}, but should move the estimate by less "
            "than a third of its error"
        )
        self.notes.append(Notice(code="shifted_clocks", message=message))

    def plan(self) -> Plan:
        spec = net_spec(self.problem.network)
        for node, delay in zip(spec["nodes"], self.scene.delays, strict=True):
            node["delay"] = delay
        net, warm_up = events.Net(spec), self._warm_up_of_pauses()
        events_per_run = launches = 0.0
        spots: list[blind_spots.BlindSpot] = []
        data: dict[str, Any] = {"delays": self.scene.delays}
        for number, (stratum, share) in enumerate(self._shared_out()):
            mixture = Mixture(self.queues, self.observable, stratum, warm_up)
            tuner = Tuner(mixture, net, self.problem.seed, number)
            if (share > _TUNED_SHARE or number == 0) and mixture.needs_pilot:
                tuner.tune(wanted_error(self.problem.job.stop))
            # A stratum gets only its share of the runs, but is only that much of the answer.
            if share > _CHECKED_SHARE or number == 0:
                spots.append(blind_spots.worst(mixture, tuner.exponent))
            self.designs.append(mixture.design(tuner.shares.tolist()) | {"share": share})
            events_per_run += share * mixture.timing.run_cost
            launches += share * mixture.timing.launches
            if number == 0:
                first = mixture
                if self.problem.job.explain:
                    data["explanation"] = explanation(mixture, tuner.thorough_survey())
        spot = max(spots, key=lambda spot: spot.trials)
        if spot.trials > _MOST_TRIALS:
            self.doubts.append(spot.notice)
        trials = _LEAST_TRIALS if self.doubts else max(_LEAST_TRIALS, spot.trials)
        least_runs = _LEAST_AVERAGED_RUNS if launches >= _AVERAGED else _LEAST_RUNS
        has_levels = self.problem.question.kind in ("tail", "delay")
        levels = self.observable.levels()[0] if has_levels else []
        return Plan(
            method="windows",
            data=data | {"levels": levels},
            ratio=bool(self.observable.shortfall()),
            chunk_runs=max(int(_CHUNK_EVENTS / (events_per_run + 100)), 1),
            min_runs=max(least_runs, round(trials / launches)),
            doubts=self.doubts,
            notes=self.notes,
            details={
                "windows": "anchored" if first.is_anchored else "sliding",
                "likeliest_window": first.length,
                "schedules": sum(len(design["schedules"]) for design in self.designs),
            },
        )

    def _shared_out(self) -> list[tuple[Stratum, float]]:
        """The strata with their shares of the runs, the greatest first."""
        found = sorted(((it.bound, at) for at, it in enumerate(self.strata)))
        least = found[0][0] if math.isfinite(found[0][0]) else math.inf
        kept = [(own, at) for own, at in found if own <= least + _NEGLIGIBLE]
        if len(kept) > _MOST_STRATA:
            raise TooLarge(f"over {_MOST_STRATA} paths matter here; ask about fewer flows")
        odds = [math.exp(0.7 * (least - own)) if own > least else 1.0 for own, _ in kept]
        floor = 0.05 * sum(odds) / len(odds)
        shared = [(self.strata[at], own + floor) for (_, at), own in zip(kept, odds, strict=True)]
        if rest := [index for _, at in found[len(kept) :] for index in self.strata[at].flows]:
            shared.append((Stratum(rest), 0.02 * sum(odds)))
        total = sum(share for _, share in shared)
        return [(stratum, share / total) for stratum, share in shared]

    def _warm_up_of_pauses(self) -> float:
        """No exponent says how long paused senders take to settle, so a plain pilot does."""
        if not self.problem.network.pauses:
            return 0.0
        from rareq._methods.plain.batches import batches

        cut = batches(self.problem, self.control)
        self.doubts += cut.doubts if cut.seen.unsettled else []
        return 8 * cut.seen.memory
