"""A small version of `python -m benchmarks.packet_calibration`."""

import pytest

import rareq
from benchmarks.packet_calibration import FAMILIES, summary, trials
from benchmarks.random_packets import Draws


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_draws_valid_jobs(family):
    for number in range(10):
        asked = FAMILIES[family](Draws(1, number))
        assert rareq.Job.model_validate(asked(5)) != rareq.Job.model_validate(asked(50))


def test_intervals_hold_on_random_packet_networks():
    """Of 12 intervals that hold at 95%, more than 4 miss once in 5,000 tries."""
    families = "poisson_link", "bursts", "markov_pool"
    done = list(trials(12, seed=1, error=0.1, families=families, seconds=12, threads=1))
    coverage, reliable, worst = (row.value for row in summary(done))
    assert coverage >= 100 * 8 / 12
    assert reliable >= 100 * 9 / 12
    assert worst <= 5
