"""Answers that lie where a sampler does not go by itself."""

import pytest

from benchmarks.calibration import Trial
from benchmarks.hunter import Hunter, summary
from rareq._methods.strata.audit import Audit
from tests.exact.jobs import job, mmpp, node
from tests.methods.jobs import assert_right, codes, simulate
from tests.truth import cases

KNOWN = {case.id: case for case in cases("regimes")}
# One or two of each kind; `python -m benchmarks.trust` runs them all.
QUICK = (
    *("deep-trap-3", "trap-2", "trap-in-cycle-1", "large-reward-1", "unseen-regime-4"),
    *("rare-start-phase-4", "rare-start-phase-8", "rare-start-phase-13", "rare-start-phase-16"),
    *("second-way-1", "second-way-3", "second-way-7", "second-way-9"),
    *("stiff-1", "stiff-5", "stiff-9", "stiff-20"),
)


@pytest.mark.parametrize("name", QUICK)
def test_a_rare_or_slow_regime_is_measured(name):
    case = KNOWN[name]
    assert_right(simulate(case.job), case.value, case.uncertainty)


@pytest.mark.parametrize("name", ["trap-2", "unseen-regime-4"])
def test_plain_simulation_says_which_regime_it_has_missed(name):
    result = simulate(KNOWN[name].job, "monte_carlo", stop={"runs": 2_000})
    assert not result.reliable
    assert {"missed_regime", "no_hits"} & set(codes(result))


def test_a_regime_that_cannot_be_looked_into_is_named(monkeypatch):
    monkeypatch.setattr(Audit, "_run", lambda *arguments, **named: None)
    bursty = [node("q", 1, arrivals=mmpp([0.5, 2], 1e-12, 1e-6), capacity=18)]
    result = simulate(job(bursty, "loss", "q"))
    assert (result.reliable, codes(result)) == (False, ["unmeasured_regime"])
    assert 'a rare phase of the arrivals or breakdowns at "q"' in result.warnings[0].message


def test_the_digits_of_an_audit_do_not_depend_on_the_threads():
    one, three = (simulate(KNOWN["second-way-9"].job, threads=count) for count in (1, 3))
    assert (one.estimate, one.interval) == (three.estimate, three.interval)


def test_the_hunter_finds_nothing():
    """A right result is over five standard errors off far less than once in 1,000 times. Of
    results that are reliable 95% of the time, more than 3 of 10 are not once in 1,000 tries."""
    worst, _, reliable = summary(list(Hunter(seed=1, error=0.05, threads=1).fresh(10)))
    assert worst.value <= 5
    assert reliable.value >= 100 * 7 / 10


def test_a_sampler_with_no_audit_fails_the_hunt(monkeypatch):
    monkeypatch.setattr(Audit, "_run", lambda *arguments, **named: None)
    monkeypatch.setattr("rareq._methods.strata.audit.hazards", lambda problem: [])
    case = KNOWN["unseen-regime-4"]
    worst, coverage, _ = summary([Trial(0, case.job, case.value, simulate(case.job))])
    assert not worst.is_met
    assert not coverage.is_met
