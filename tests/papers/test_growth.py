"""The cost of a given accuracy, relative variance × transitions, grows polynomially in the level.

Doubling the level multiplies a polynomial of degree d by at most 2^d, and squares an exponential.
"""

import math

import pytest

import rareq
from tests.papers.jobs import line, two_nodes


def cost(job):
    result = rareq.run(job, threads=1)
    found = result.diagnostics
    assert found.variance_finite is not False
    variance = found.exact_relative_variance or found.relative_variance
    return variance * result.effort.transitions / result.effort.runs


def degree(job_at, level, **fields):
    """The exponent of the power law through the costs at `level` and at four times it."""
    return math.log(cost(job_at(4 * level) | fields) / cost(job_at(level) | fields), 4)


def at(rates, **question):
    return lambda level: two_nodes(rates, level, **question)


@pytest.mark.parametrize(
    ("method", "job_at"),
    [
        ("static_is", at((0.1, 0.7, 0.2))),
        ("dynamic_is", at((0.1, 0.55, 0.35), start=(0.6, 0))),
        ("dynamic_is", at((0.1, 0.7, 0.15, 0.2))),
        ("simplified_is", at((0.1, 0.3, 0.6))),
        ("simplified_is", at((0.1, 0.7, 0.15, 0.2))),
        ("simplified_is", at((0.1, 0.7, 0.15, 0.2), start=(1.5, 0))),
        ({"name": "simplified_is", "variant": "one_phase"}, at((0.1, 0.7, 0.15, 0.2))),
        ("subsolution_is", at((0.1, 0.7, 0.15, 0.2))),
        ("subsolution_is", at((0.1, 0.45, 0.45), total=True)),
    ],
)
def test_importance_sampling(method, job_at):
    assert degree(job_at, 25, method=method, stop={"runs": 2_000}) < 2.5


@pytest.mark.parametrize(("method", "most"), [("splitting", 3.5), ("restart", 2.7)])
@pytest.mark.parametrize(
    "job_at", [at((0.1, 0.7, 0.2)), at((0.1, 0.7, 0.15, 0.2)), lambda level: line(1, [2], level)]
)
def test_splitting(method, most, job_at):
    assert degree(job_at, 15, method=method, stop={"relative_error": 0.1}) < most


def test_an_inefficient_scheme_fails_the_same_test():
    job_at = at((0.1, 0.55, 0.35), start=(1, 0))
    assert degree(job_at, 25, method="static_is", stop={"runs": 2_000}) > 8
