"""Fitted models queue as their sources do, and the check says so only when it is true."""

import json

import numpy as np
import pytest
from scipy.linalg import expm

import rareq
from benchmarks.traces import on_off_times, pcap
from rareq._cli import main
from rareq._fit import writing
from rareq._fit.sources import Group, Traffic
from rareq._fit.trace import Trace

SIZE = 1500


def matrices(arrivals):
    if arrivals["kind"] == "map":
        return np.array(arrivals["d0"], float), np.array(arrivals["d1"], float)
    d1, switches = np.diag(arrivals["rates"]), np.array(arrivals["switch_rates"], float)
    return switches - np.diag(switches.sum(axis=1)) - d1, d1


def link(source, bandwidth, buffer, **job):
    nodes = [{"name": "link", "bandwidth": bandwidth, "buffer": buffer}]
    network = {"nodes": nodes, "flows": [{"name": "all", "path": ["link"], **source}]}
    return {"network": network, "question": {"kind": "loss", "nodes": ["link"]}, "seed": 1, **job}


@pytest.fixture(scope="module")
def bursty():
    """16 sources that send a packet per unit of time, for an eighth of the time."""
    times = on_off_times(16, 1, 10, 70, 200_000, seed=1)
    return times, rareq.fit_trace(times, sizes=np.full(len(times), SIZE))


@pytest.mark.parametrize("stages", [1, 3])
def test_the_printed_matrices_are_the_process_that_was_fitted_and_sampled(stages):
    traffic = Traffic((Group(3, 0.5, 0.2, 6), Group(1, 0.3, 0.1, 20)), 0.2, stages)
    unit_gaps = Trace(np.arange(1.0, 11), None)
    d0, d1 = matrices(writing.arrivals(traffic, unit_gaps, writing.Units(False)))
    law = expm(1e4 * (d0 + d1))[0]
    tilt, length = 0.05, 40
    exact = law @ expm(length * (d0 + np.exp(tilt) * d1)).sum(axis=1)
    assert traffic.log_mgf(np.array(tilt), np.array(length)) == pytest.approx(np.log(exact), 1e-4)
    times = traffic.sample(400_000, np.random.default_rng(1))
    means = np.exp(tilt * np.bincount((times // length).astype(int), minlength=10_000))
    means = means.reshape(50, -1).mean(axis=1)
    assert abs(means.mean() - exact) < 4 * means.std() / 7


@pytest.mark.parametrize("load", [0.5, 0.8])
def test_the_tail_falls_as_fast_as_that_of_the_sources(bursty, load):
    """Far out, a buffer is ln(1 / loss) over the decay rate of Anick, Mitra and Sondhi."""
    speed = 2 / load / 16
    decay = (1 / 10 + 1 / 70) * (1 - load) / (1 - speed)
    d0, d1 = matrices(bursty[1]["arrivals"])

    def is_below(tilt):
        return np.linalg.eigvals(d0 + np.exp(tilt) * d1).real.max() < tilt * 2 / load

    assert is_below(decay / 1.25)
    assert not is_below(decay * 1.25)


def test_the_check_holds_the_losses_that_jobs_give(bursty):
    times, fitted = bursty
    assert fitted["size"] == SIZE
    assert fitted["check"]["within_threefold"]
    assert 1e-5 < fitted["check"]["vouches_down_to"] < 1e-2
    cell = next(c for c in fitted["check"]["losses"] if (c["load"], c["buffer"]) == (0.7, 45_000))
    bandwidth = SIZE * (len(times) - 1) / np.ptp(times) / 0.7
    replayed = {"kind": "trace", "gaps": np.diff(times, prepend=times[0]).tolist()}
    replay = rareq.run(link({"arrivals": replayed, "size": SIZE}, bandwidth, 45_000), threads=1)
    assert replay.estimate == pytest.approx(cell["replay"], rel=1e-5)
    source = {"arrivals": fitted["arrivals"], "size": SIZE}
    job = link(source, bandwidth, 45_000, method="monte_carlo", stop={"relative_error": 0.03})
    # Four standard errors of the two simulations, and the two digits that are printed.
    assert rareq.run(job, threads=1).estimate == pytest.approx(cell["model"], rel=0.16)


def test_poisson_traffic_is_not_given_bursts():
    arrivals = rareq.fit_trace(np.random.default_rng(1).exponential(0.5, 50_000))["arrivals"]
    assert arrivals == {"kind": "mmpp", "rates": [pytest.approx(2, 0.02)], "switch_rates": [[0]]}


def test_traffic_like_a_clock_vouches_for_nothing():
    fitted = rareq.fit_trace(np.full(5_000, 20.0), time_unit="ms")
    assert (fitted["arrivals"]["kind"], fitted["arrivals"]["rate"]) == ("renewal", "50 /s")
    assert (fitted["check"]["within_threefold"], fitted["check"]["vouches_down_to"]) == (None, None)


def test_a_model_that_cannot_match_is_said_not_to():
    """Bursts of exactly 25 never overflow 30 places, but bursts of random length do."""
    times = (1000 * np.arange(2_000)[:, None] + np.arange(25)).ravel()
    check = rareq.fit_trace(times)["check"]
    assert check["within_threefold"] is False
    assert "NOT within threefold" in check["summary"]
    assert len(check["differences"]) == sum(c["verdict"] == "differs" for c in check["losses"]) > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", ["ten packets", "a coarse clock", "heavy sizes", "one pause"])
def test_an_odd_trace_still_gives_a_valid_flow(shape):
    random = np.random.default_rng(1)
    times, sizes = random.exponential(1, 3_000).cumsum(), np.ones(3_000)
    times, sizes = {
        "ten packets": (times[:10], sizes[:10]),
        "a coarse clock": (times // 200, sizes),
        "heavy sizes": (times, 1 + random.pareto(0.7, 3_000)),
        "one pause": (times + 1e9 * (times > 1_500), sizes),
    }[shape]
    fitted = rareq.fit_trace(times, sizes=sizes, holds="times")
    json.dumps(fitted, allow_nan=False)
    job = rareq.Job(**link({"arrivals": fitted["arrivals"], "size": fitted["size"]}, 1, None))
    rate = job.network.flows[0].arrivals.mean_rate(None)
    assert rate == pytest.approx((len(times) - 1) / np.ptp(times), rel=1e-4)


def test_a_capture_is_fitted_in_units_that_a_job_takes(tmp_path, capsys):
    nanoseconds = (1e4 * on_off_times(2, 1, 10, 30, 20_000, seed=1)).astype(np.int64)
    sizes = np.random.default_rng(1).choice([64, 1500], len(nanoseconds))
    (tmp_path / "port.pcap").write_bytes(pcap(nanoseconds, sizes))
    assert main(["fit", str(tmp_path / "port.pcap")]) == 0
    fitted = json.loads(capsys.readouterr().out)
    assert fitted["size"]["values"] == ["64 B", "1500 B"]
    job = link({"arrivals": fitted["arrivals"], "size": fitted["size"]}, "1 Gb/s", None)
    limit = rareq.run(job | {"question": {"kind": "stability"}}, threads=1).estimate
    assert 1 / limit == pytest.approx(8 * sizes.sum() / np.ptp(nanoseconds), rel=1e-3)

    (tmp_path / "port.pcap").write_bytes(pcap(nanoseconds, sizes)[:-1])
    assert main(["fit", str(tmp_path / "port.pcap")]) == 2
    assert "port.pcap: packet 20000, at byte" in capsys.readouterr().err
