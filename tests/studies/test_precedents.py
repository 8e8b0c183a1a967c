"""A search's later parts begin from the guides of its earlier ones."""

import rareq
from rareq._engine.execution import Execution, admit
from rareq._engine.tasks import perform
from tests.jackson.networks import line
from tests.truth import assert_agrees

LOAD = 0.5


def loss(capacity):
    """By Burke's theorem, the last node of the line is M/M/1/K."""
    return (1 - LOAD) * LOAD**capacity / (1 - LOAD ** (capacity + 1))


def test_inherited_guides_are_right_and_survive_a_store():
    question = {"kind": "size_buffer", "nodes": ["q5"], "measure": "loss", "at_most": 3e-9}
    job = {
        "network": {"nodes": line(LOAD, 5, 5, 5, 5, 1)},
        "question": question,
        "method": "guided",
        "stop": {"relative_error": 0.05},
        "seed": 1,
    }
    result = rareq.run(job, threads=2)
    assert (result.estimate, result.reliable) == (28, True)
    for point in result.curve:
        assert_agrees(point.result, loss(point.value))
    rounds = [point.result.details["guides"][0]["rounds"] for point in result.curve]
    assert min(rounds) < 3 < max(rounds)

    admitted = admit(job)
    execution = Execution.begin(admitted)
    while not execution.done:
        task = execution.issue(1.0)
        execution.absorb(task.key, perform(task, rareq._core.Control()))
        execution = Execution.load(admitted, execution.dump())
    assert execution.result.achieved.estimate == result.achieved.estimate
