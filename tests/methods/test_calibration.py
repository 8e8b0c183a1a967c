"""A small version of `python -m benchmarks.calibration`."""

from benchmarks.calibration import KINDS, summary, trials


def test_intervals_hold_on_random_networks():
    """Of 40 intervals that hold at 95%, more than 8 miss once in 8,000 tries; and of results
    that are reliable 98% of the time, more than 5 are not about as seldom."""
    done = [
        trial
        for kinds in (KINDS[:1], KINDS[1:])
        for trial in trials(20, seed=1, error=0.05, kinds=kinds, threads=1)
    ]
    coverage, reliable, worst = (row.value for row in summary(done))
    assert coverage >= 100 * 32 / 40
    assert reliable >= 100 * 35 / 40
    assert worst <= 5
