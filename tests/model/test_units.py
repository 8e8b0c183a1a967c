"""Quantities with units, from the text to the result."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rareq
from rareq._model.faults import parse
from rareq._model.units import Dimension, read_amount, spell

READINGS = {
    Dimension.TIME: {"2 ms": 2e-3, "1.5 µs": 1.5e-6, "1.5 μs": 1.5e-6, "1.5us": 1.5e-6}
    | {"1 h": 3600, "3 min": 180, "1e3 ns": 1e-6},
    Dimension.RATE: {"200/s": 200, "3 Mpps": 3e6, "90 calls/h": 0.025, "2 kHz": 2e3, "5/ms": 5e3},
    Dimension.SIZE: {"1500 B": 1500, "64 KiB": 65_536, "64 kB": 64_000, "2 MB": 2e6}
    | {"2 Mb": 250_000, "1 MiB": 2**20, "8 bit": 1},
    Dimension.BANDWIDTH: {"100 Gb/s": 12.5e9, "100Gbps": 12.5e9, "1 GB/s": 1e9, "64 kbit/s": 8e3}
    | {"1 MBps": 1e6},
}


@pytest.mark.parametrize("dimension", READINGS)
def test_text_is_read_in_seconds_and_bytes(dimension):
    assert {text: read_amount(text, dimension) for text in READINGS[dimension]} == READINGS[
        dimension
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("64 KB", "ambiguous"),
        ("2 mb", "b is a bit and B a byte"),
        ("1,500 B", "no separators"),
        ("2 ms", "is a time, but this must be a size"),
        ("1 Gb/s", "is a bandwidth, but this must be a size"),
        ("1500", "must be a number, or a size"),
        ("1e3", "must be a number, or a size"),
        ("3 parsecs", "no known unit"),
    ],
)
def test_what_is_unsure_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_amount(text, Dimension.SIZE)


@settings(derandomize=True, max_examples=200)
@given(st.floats(1e-30, 1e30), st.sampled_from(Dimension))
def test_a_value_survives_being_written(value, dimension):
    assert read_amount(spell(value, dimension), dimension) == value


@settings(derandomize=True, max_examples=300)
@given(st.text("0123456789.,e-+ /kKMGibBpsµh", max_size=12))
def test_any_text_is_a_quantity_or_a_refusal(text):
    network = rareq.Network().add_node("q", arrival_rate="1/s", service_rate=text)
    try:
        rate = network.stability().network.nodes[0].service_rate
    except rareq.InvalidJob as error:
        rate, pointers = None, [fault.pointer for fault in error.errors]
    assert pointers == ["/network/nodes/0/service_rate"] if rate is None else 1e-30 <= rate <= 1e30


def test_a_result_says_its_unit_and_prints_readably():
    network = rareq.Network().add_node("q", arrival_rate="1 Mpps", service_rate="3 Mpps")
    result = rareq.run(network.mean_sojourn())
    assert (result.estimate, result.unit) == (pytest.approx(5e-7), "s")
    assert str(result).startswith("Mean sojourn time: 500 ns")
    assert rareq.run(network.tail("q", level=2)).unit is None


def test_a_job_keeps_its_units_as_they_were_written():
    network = rareq.Network().add_link("p", bandwidth="100 Gb/s", buffer="2 MB", delay=0)
    job = network.add_flow("f", "p", rate="1Gbps", size="imix").loss("p")
    assert job.to_dict()["network"] == network


@pytest.mark.parametrize(
    ("gaps", "pointer"),
    [(["1 ms", 0, 2, 3], "/network/flows/0/arrivals/gaps/2"), (["1 ms", 0, "2 ms"], None)],
)
def test_a_bare_gap_in_a_trace_is_found_unless_it_is_zero(gaps, pointer):
    flow = {"name": "f", "path": ["port"], "size": "1 kB"}
    network = {
        "nodes": [{"name": "port", "bandwidth": "1 Gb/s"}],
        "flows": [flow | {"arrivals": {"kind": "trace", "gaps": gaps}}],
    }
    job = {"network": network, "question": {"kind": "mean_sojourn"}}
    if pointer is None:
        parse(rareq.Job, job)
        return
    with pytest.raises(rareq.InvalidJob) as caught:
        parse(rareq.Job, job)
    assert [(each.code, each.pointer) for each in caught.value.errors] == [("mixed_units", pointer)]
