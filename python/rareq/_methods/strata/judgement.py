"""What an audit means for a plan: it bears the plan out, takes its place, or casts a doubt.

Every other check looks only at states that the sampler visits. This one compares the sampler's
answer with that of particles that were put into every regime.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from rareq._compiled.problem import Problem
from rareq._compiled.question import TIME_KINDS
from rareq._core import Control
from rareq._core.strata import Strata
from rareq._estimation import verdict
from rareq._estimation.pilot import rehearsal, wanted_error
from rareq._estimation.plan import Plan, Reference, Sampler
from rareq._estimation.tally import Tally
from rareq._methods.nominal.paths import PLAIN_STEP_WORK
from rareq._methods.nominal.regimes import Regime
from rareq._methods.strata.audit import Audit
from rareq._model.result import Notice
from rareq._theory.excursions import trap_depth

# Where there is cause, an audit may take this share of `max_seconds`, and this much at most.
_TIME_SHARE, _MOST_WORK = 0.35, 2.5e10
# Of that, the share for a look after training, which has taken its own part of the time.
_SECOND_LOOK_SHARE = 0.5
# A regime with less importance cannot move an estimate by much of its error.
_HARMLESS = 3e-3
# A way to the event that is longer than this is slow to learn and to walk.
_LONG_PATH = 20_000
# On more nodes the cells may hide an ordinary way to overflow, which a guide would find.
_FEW_NODES = 4
# Replicas may differ by this many times the error wanted, or by this much anyway: some ten
# then reach that error, and their bias is a small part of their spread.
_SPREAD_PER_ERROR, _FAIR_SPREAD = 3.0, 0.06
# Runs that differ by more are too skewed for their spread to bound anything.
_WIDEST_SPREAD = 0.25
_REPLICAS, _BIAS_PER_SPREAD = 8, 0.25
# So few noisy runs cannot vouch for less than this.
_FEW_RUNS_ERROR = 0.008
# What is allowed for the rounding of a complete partition's solve, and for a horizon in stages.
_SOLVE_ERROR, _STAGES_ERROR = 1e-4, 2e-3
# The spread of a few runs can be small by chance, so a partial audit is never taken to be
# better than this, or half of it once it has settled.
_DEEP_ERROR = 0.03
# Estimates that are this many standard errors apart get a closer look.
_SUSPECT_ERRORS = 3.0
# A rehearsal aims at twice the error wanted, for a quarter of the cost, within this many steps.
_REHEARSED_ERROR, _REHEARSAL_STEPS = 2.0, 5e6
# A plan is too slow if its runs take more work than this, and than twice the replicas.
_SLOW_WORK = 5e8
# The logarithm of the factor by which a trap may prolong a stay, past what runs can follow.
_DEEP_TRAP = 16.0


class Judge:
    def __init__(self, problem: Problem, control: Control) -> None:
        self._problem, self._control = problem, control
        self._error = wanted_error(problem.job.stop)
        seconds = problem.job.stop.max_seconds or math.inf
        self._allowance = min(_TIME_SHARE * seconds * 1e9, _MOST_WORK)
        self.audit = Audit(problem, control)
        if self._may_trap:
            # A larger partition may be complete.
            self.audit.deepen(self._allowance)
        while self._live_hazards and not self.is_settled and self.audit.deepen(self._allowance):
            pass

    @property
    def is_exact(self) -> bool:
        """Every state that matters has a cell of its own."""
        return self.audit.is_complete and bool(self.audit.reports)

    @property
    def is_settled(self) -> bool:
        """Dispersed runs and others agree, and so did those of a quarter of the effort."""
        audit = self.audit
        fair = max(_SPREAD_PER_ERROR * self._error, _FAIR_SPREAD)
        if audit.spread > fair:
            return False
        return audit.is_complete or self._is_steady

    @property
    def _is_steady(self) -> bool:
        audit = self.audit
        if audit.earlier is None or not audit.reports:
            return False
        if audit.is_unbiased:
            return True
        drift = abs(audit.log_value - audit.earlier)
        # However small, a drift that is no noise may be the start of a very slow one.
        return drift < 3 * audit.spread + _SOLVE_ERROR and audit.truncation < _HARMLESS

    @property
    def _live_hazards(self) -> list[Regime]:
        """Those that matter, or that no cell has told apart."""
        shares = ((each, self.audit.importance_of(each)) for each in self.audit.hazards)
        if self.is_exact:
            return [each for each, share in shares if (share or 0) > _HARMLESS]
        return [each for each, share in shares if share is None or share > _HARMLESS]

    @property
    def _may_trap(self) -> bool:
        """Rules may make a trap that the cells are too coarse to show."""
        question, structure = self._problem.question, self._problem.structure
        is_brief = question.kind == "overflow_within" or question.until == "nodes_empty"
        if self.is_exact or (is_brief and not question.start_law):
            return False
        slowing = (
            r for r in structure.rules if r.service_rate < structure.nodes[r.node].service_rate
        )
        if all(rule.watch == rule.node and self.audit.resolves(rule.node) for rule in slowing):
            return False
        return trap_depth(structure) > _DEEP_TRAP

    @property
    def can_stand_in(self) -> bool:
        return self.is_settled and not self._blind_spots()

    @property
    def should_stand_in(self) -> bool:
        """A guide would take too long; or it could add nothing to runs that hide little."""
        if self.is_exact:
            return self.audit.path_steps > _LONG_PATH and self.can_stand_in
        is_small = self._problem.network.size <= _FEW_NODES
        return is_small and bool(self._live_hazards) and self.can_stand_in

    def stand_in(self) -> Plan:
        """Independent stratified runs, as the audit's own were."""
        audit = self.audit
        least_error = _SOLVE_ERROR + audit.truncation * (not audit.is_followed or audit.is_complete)
        if self._problem.question.kind == "overflow_within" and not audit.is_followed:
            least_error += _STAGES_ERROR
        if not audit.is_unbiased:
            least_error += _BIAS_PER_SPREAD * audit.spread
        if not audit.is_complete:
            least_error = max(least_error, min(audit.spread, _FEW_RUNS_ERROR))
        return Plan(
            method="guided",
            data={"strata": audit.for_kernel()},
            inverse=audit.is_inverse,
            replicas=True,
            chunk_runs=1,
            min_runs=self._replicas,
            least_variance=max(audit.spread, _SOLVE_ERROR) ** 2,
            least_error=least_error,
            details={"guides": [], "audit": self._details | {"stands_in": True}},
        )

    def checked(self, plan: Plan) -> Plan:
        """The plan, with the audit as its reference and with what the audit leaves in doubt."""
        audit, doubts = self.audit, self._blind_spots()
        live, reference, least_error = self._live_hazards, None, plan.least_error
        if self.is_exact or self._is_steady:
            suspect = _names(live) if live else "a way to the event"
            reference = Reference(audit.log_value, self._reference_error, self._side, suspect)
        if live and not (self.is_settled or (self._is_steady and audit.spread < _WIDEST_SPREAD)):
            doubts = doubts or [_unmeasured(live)]
        elif live and (audit.is_followed or not self.is_exact):
            # No smaller miss would have been noticed.
            least_error = self._reference_error
        return replace(
            plan,
            doubts=plan.doubts + [doubt for doubt in doubts if doubt not in plan.doubts],
            reference=reference,
            least_error=least_error,
            spare_error=self._problem.job.stop.relative_error or 0.0,
            details=(plan.details or {}) | {"audit": self._details},
        )

    def best_of(self, plan: Plan, sampler_of: Callable[[Plan], Sampler]) -> Plan:
        """The plan if a rehearsal of it agrees with the audit, or else the stand-in if it can be
        trusted."""
        audit, tally = self.audit, Tally()
        # No cells can hold a queue that grows for ever.
        is_endless = any(doubt.code == "unstable" for doubt in plan.doubts)
        if is_endless or (audit.spread > 1 and not plan.doubts):
            return self.checked(plan)
        if audit.reports and not (plan.doubts and self.is_exact):
            error, seed = _REHEARSED_ERROR * self._error, self._problem.seed
            tally = rehearsal(plan, sampler_of(plan), seed, error, _REHEARSAL_STEPS, self._control)
        error = verdict.sampling_error(plan, tally) or math.inf
        needed = tally.transitions * max(
            (error / self._error) ** 2, plan.min_runs / (tally.runs or 1)
        )
        has_failed = bool(plan.doubts or tally.cut) or not tally.hits
        replicas = 2 * self._replicas * audit.run_work
        is_slow = needed * PLAIN_STEP_WORK > max(_SLOW_WORK, replicas) and self.is_settled

        def gap() -> float:
            """In standard errors; positive where the plan finds less of the event."""
            if not (audit.reports and math.isfinite(error)):
                return 0.0
            own = _SOLVE_ERROR if self.is_exact else _DEEP_ERROR / 2
            # Runs that have not settled share a bias, which may be as large as their spread.
            runs = len(audit.reports) if self.is_settled else 1
            noise = math.hypot(error, audit.spread / math.sqrt(runs), own)
            return (
                (verdict.log_answer(plan, tally.log_mean) - audit.log_value) * self._short / noise
            )

        while (has_failed or gap() > _SUSPECT_ERRORS) and not self.is_settled:
            if not audit.deepen(self._allowance * _SECOND_LOOK_SHARE):
                break
        finds_more = gap() < -_SUSPECT_ERRORS
        if finds_more and not self.is_exact:
            # Its cells hide a way that the guide has found.
            return self.checked(plan)
        is_better = has_failed or is_slow or abs(gap()) > _SUSPECT_ERRORS
        is_better |= bool(self._live_hazards) and (audit.is_followed or not self.is_exact)
        if is_better and self.can_stand_in:
            return replace(self.stand_in(), notes=plan.notes)
        return self.checked(plan)

    @property
    def _replicas(self) -> int:
        return _REPLICAS if self.audit.spread > _SOLVE_ERROR else 2

    @property
    def _short(self) -> int:
        """The sign of the error that missing a way to the event makes."""
        kind = self._problem.question.kind
        return 1 if kind in TIME_KINDS and kind != "mean_sojourn" else -1

    @property
    def _side(self) -> int:
        """Particles in coarse cells can miss a way too, so they may well find less."""
        return 0 if self.is_exact or (self.is_settled and self._live_hazards) else self._short

    @property
    def _reference_error(self) -> float:
        audit = self.audit
        error = audit.spread / math.sqrt(len(audit.reports))
        if self.is_exact:
            is_timed = self._problem.question.kind == "overflow_within"
            return 2 * error + _SOLVE_ERROR + audit.truncation + _STAGES_ERROR * is_timed
        if self.is_settled:
            return max(error, _DEEP_ERROR / 2)
        return max(audit.spread, _DEEP_ERROR)

    @property
    def _details(self) -> dict[str, object]:
        cells = max((report["cells"] for report in self.audit.reports), default=0)
        regimes = sorted({each.name for each in self._live_hazards})
        return {"cells": cells, "complete": self.is_exact, "regimes": regimes, "stands_in": False}

    def _blind_spots(self) -> list[Notice]:
        """What neither trajectories nor the audit have looked into."""
        if self._may_trap:
            message = (
                "once these queues are long, slowdown rules keep them long; a simulation seldom "
                "gets there, so the estimate may be far off; ask about a part of the network that "
                "is small enough to solve, or ask overflow_within"
            )
            return [Notice(code="trap", message=message)]
        unseen = [each for each in self._live_hazards if self.audit.importance_of(each) is None]
        return [_unmeasured(unseen)] if unseen else []


def _names(regimes: list[Regime]) -> str:
    names = list(dict.fromkeys(each.name for each in regimes))
    return " or ".join(names[:2]) + f" or {len(names) - 2} more" * (len(names) > 2)


def _unmeasured(regimes: list[Regime]) -> Notice:
    message = (
        f"the effect of {_names(regimes)} could be neither measured nor bounded, so the estimate "
        "may be far off; allow five times the max_seconds, or ask about fewer nodes"
    )
    return Notice(code="unmeasured_regime", message=message)


def sampler(problem: Problem, plan: Plan) -> Sampler:
    return Strata(problem.chain, plan.data["strata"])
