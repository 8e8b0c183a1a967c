"""JMT models give the answers that theory has for them, or are refused by name."""

import math

import pytest
from scipy import stats

import rareq
from rareq._formats.importers import import_bytes
from tests.formats.damage import assert_survives_damage
from tests.formats.jmt_models import (
    RANDOM,
    advanced,
    by_load,
    law,
    matrix,
    model,
    network,
    parameter,
    part,
    queue,
    region,
    reneging,
    room,
    shares,
    source,
    station,
)


def test_size_counts_the_job_in_service():
    result = rareq.run(network(model(source(), queue(size=11))).loss("q"), threads=1)
    assert result.estimate == pytest.approx(0.1 * 0.9**11 / (1 - 0.9**12), rel=1e-6)


@pytest.mark.parametrize(
    ("service", "mean", "second_moment"),
    [
        (law("CoxianDistr", 5, 1, 0.75), 0.2 + 0.25, 2 / 25 + 0.25 * (2 + 2 / 5)),
        (law("Cox2Distr", 5, 1, 0.75), 0.2 + 0.25, 2 / 25 + 0.25 * (2 + 2 / 5)),
        (law("Erlang", 6, 3), 0.5, 12 / 36),
        (law("GammaDistr", 2, 0.25), 0.5, 6 / 16),
        (law("HyperExp", 0.25, 1, 5), 0.25 + 0.15, 0.5 + 1.5 / 25),
        (law("PhaseTypeDistr", matrix([1, 0]), matrix([-4, 4], [0, -4])), 0.5, 6 / 16),
    ],
    ids=["Coxian", "Cox2", "Erlang", "Gamma", "HyperExp", "PhaseType"],
)
def test_service_times_give_the_pollaczek_khinchine_mean(service, mean, second_moment):
    imported = network(model(source(law("Exponential", 1)), queue(service=service)))
    truth = mean + second_moment / (2 * (1 - mean))
    assert rareq.run(imported.mean_sojourn(), threads=1).estimate == pytest.approx(truth, rel=1e-6)


def test_hyperexponential_arrivals_give_the_loss_of_a_renewal_stream():
    """With room for one, a job is lost if it comes before the service ends: E exp(−μA)."""
    imported = network(model(source(law("HyperExp", 0.3, 2, 20)), queue(size=1)))
    truth = 0.3 * 2 / 12 + 0.7 * 20 / 30
    assert rareq.run(imported.loss("q"), threads=1).estimate == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize(
    "arrivals",
    [
        law("MMPP2Distr", 1, 8, 2, 3),
        law("MAPDistr", matrix([-3, 2], [3, -11]), matrix([1, 0], [0, 8])),
    ],
    ids=["MMPP2", "MAP"],
)
def test_bursty_sources(arrivals):
    expected = {"kind": "mmpp", "rates": [1, 8], "switch_rates": [[0, 2], [3, 0]]}
    assert network(model(source(arrivals), queue())).node("q")["arrivals"] == expected


@pytest.mark.parametrize(
    ("given", "kind", "truth"),
    [
        (law("GammaDistr", 1.5, 0.2), "gamma", stats.gamma(1.5, scale=0.2)),
        (law("Erlang", 500, 200), "gamma", stats.erlang(200, scale=1 / 500)),
        (law("Lognormal", -2, 0.7), "lognormal", stats.lognorm(0.7, scale=math.exp(-2))),
        (law("Weibull", 0.3, 0.6), "weibull", stats.weibull_min(0.6, scale=0.3)),
    ],
    ids=["Gamma", "Erlang", "Lognormal", "Weibull"],
)
def test_a_law_keeps_its_mean_and_variance(given, kind, truth):
    node = network(model(source(given), queue(service=given))).node("q")
    rate = pytest.approx(1 / truth.mean())
    shape = {"kind": kind, "scv": pytest.approx(truth.var() / truth.mean() ** 2)}
    assert (node["service_rate"], node["service"]) == (rate, shape)
    assert node["arrivals"] == {"kind": "renewal", "rate": rate, "gaps": shape}


def test_any_map_is_a_source():
    silent, arriving = [[-3, 1], [0, -8]], [[1, 1], [8, 0]]
    imported = network(model(source(law("MAPDistr", matrix(*silent), matrix(*arriving))), queue()))
    assert imported.node("q")["arrivals"] == {"kind": "map", "d0": silent, "d1": arriving}


@pytest.mark.parametrize(
    "stations",
    [
        queue(servers=3, size=15, more=advanced(servers=3)),
        queue(servers=3, size=15, kind="PSServer", more=parameter("maxRunning", -1)),
        queue(servers=3, size=15, routing=part("ShortestQueueStrategy")),
        queue(servers=3) + region("q"),
        queue(servers=3, size=20) + region("q", most=-1, of_class=15),
    ],
    ids=["advanced features", "shared", "one way out", "region", "region for the class"],
)
def test_exact_equivalents_of_a_finite_queue(stations):
    fields = {"service_rate": 10, "arrival_rate": 9, "servers": 3, "capacity": 15}
    assert network(model(source(), stations)) == {"nodes": [{"name": "q", **fields}]}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"kind": "Delay"}, {"servers": "infinite"}),
        ({"patience": reneging(law("Exponential", 0.5))}, {"abandon_rate": 0.5}),
        ({"size": 4, "rule": "BAS blocking"}, {"capacity": 4, "when_full": "block"}),
        ({"service": law("DeterministicDistr", 0.1)}, {"service": {"kind": "deterministic"}}),
        (
            {"service": by_load((1, 7, "0.1/n"), (3, 7, "0.025")), "servers": 2},
            {"service_rate": 10, "speeds": [1, 4, 8]},
        ),
        ({"service": by_load((1, 7, "0.1*n^-2")), "size": 3}, {"speeds": pytest.approx([1, 4, 9])}),
    ],
    ids=["delay", "reneging", "blocking", "deterministic", "ranges", "formula"],
)
def test_stations_become_fields(fields, expected):
    node = network(model(source(), queue(), queue("p", **fields), links="in>q q>p p>out")).node("p")
    assert {name: node[name] for name in expected} == expected


def test_what_differs_from_jmt_is_noted():
    stations = queue(kind="PSServer"), queue("p", service=by_load((1, 7, "0.1"), (2, 7, "0.05")))
    shared, loaded = import_bytes(model(source(), *stations, links="in>q q>p p>out").encode())[
        "notes"
    ]
    assert shared.startswith('node "q": processor sharing became first come, first served')
    assert loaded.startswith('node "p": load-dependent service became speeds')


def test_a_region_of_several_queues_is_a_pool():
    imported = network(
        model(source(), queue(), queue("p"), region("q", "p"), links="in>q q>p p>out")
    )
    assert imported["pools"] == [{"name": "rack", "nodes": ["q", "p"], "capacity": 15}]


TWO_SOURCES = source([law("Exponential", 1), law("Exponential", 4)])


def test_classes_become_flows_with_their_routes_and_priorities():
    first = queue(routing=[shares(p=0.25, out=0.75), shares(out=1)], order="TailStrategyPriority")
    second = queue("p", [law("Exponential", 2), part("DisabledServiceTimeStrategy")])
    text = model(TWO_SOURCES, first, second, links="in>q q>p q>out p>out", bulk=0, voice=5)
    imported = network(text)
    assert [node.get("discipline") for node in imported["nodes"]] == ["priority", None]
    assert imported["flows"] == [
        {"name": "bulk/0", "path": ["q", "p"], "arrival_rate": 0.25, "priority": 1},
        {"name": "bulk/1", "path": ["q"], "arrival_rate": 0.75, "priority": 1},
        {"name": "voice", "path": ["q"], "arrival_rate": 4},
    ]


def test_a_class_switch_is_followed():
    switch = parameter("matrix", *(part("Object", part("Float", 0), part("Float", 1)),) * 2)
    stations = (
        source([law("Exponential", 1), part("ServiceTimeStrategy", "null")]),
        queue(routing=[shares(s=1), shares(out=1)]),
        station("s", RANDOM, Queue=room(), ClassSwitch=switch),
    )
    imported = network(model(*stations, links="in>q q>s q>out s>q", new=0, again=0))
    assert imported["flows"] == [{"name": "new", "path": ["q", "q"], "arrival_rate": 1}]


def test_classes_that_loop_alike_share_the_routes():
    imported = network(model(TWO_SOURCES, queue(), links="in>q q>q q>out", a=0, b=1))
    fields = {"service_rate": 10, "arrival_rate": 5, "servers": 1, "routes": {"q": 0.5}}
    assert imported == {"nodes": [{"name": "q", **fields}]}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (
            {"service": [law("Exponential", 9), law("Exponential", 8)]},
            '"a", "b" differ in service_rate',
        ),
        ({"routing": [RANDOM, shares(q=0.1, out=0.9)]}, '"a", "b" take no fixed paths'),
        ({"order": "TailStrategyPriority"}, 'class "a" take no fixed paths.* highest priority'),
        ({"routing": [RANDOM, part("ShortestQueueStrategy")]}, 'class "b": .*ShortestQueue'),
    ],
)
def test_classes_that_cannot_be_expressed_are_named(fields, expected):
    with pytest.raises(rareq.InvalidJob, match=f'node "q".*{expected}'):
        network(model(TWO_SOURCES, queue(**fields), links="in>q q>q q>out", a=0, b=1))


ROUTED = model(
    source(routing=shares(q=1 / 3, r=2 / 3)),
    queue(servers=3, routing=shares(r=0.5, out=0.5)),
    station("r", shares(r=0.5, é=0.25, q=0.125, out=0.125), Queue=room(), ServiceTunnel=""),
    queue("é"),
    links="in>q in>r q>r q>out r>r r>é r>q r>out é>q é>out",
)


def test_routers_fold_into_arrivals_and_routes():
    first, second = network(ROUTED)["nodes"]
    assert (first["servers"], first["arrival_rate"], second["arrival_rate"]) == (3, 4.5, 3)
    assert (first["routes"], second["routes"]) == ({"q": 0.125, "é": 0.25}, {"q": 0.5})


@pytest.mark.parametrize(
    ("stations", "expected"),
    [
        (queue(service=law("Pareto", 2, 1)), "service time is Pareto"),
        (queue(service=law("Pareto", 0.9, 1)), "Pareto with alpha 0.9, which has no mean"),
        (queue(service=law("Weibull", 1, 0.001)), "Weibull law has no positive, finite mean"),
        (queue(service=law("Erlang", 1, 1.5)), "whole number of stages; got 1.5"),
        (queue(service=by_load((1, 1, "1/n"))), "depends on the load beyond"),
        (queue(service=by_load((1, 1, "sin(n)")), size=5), "accepted: numbers, n and"),
        (queue(service=by_load((1, 1, "1/(3-n)")), size=5), "not positive at n = 3"),
        (queue(size=5, rule="waiting queue"), "waiting queue"),
        (queue(patience=reneging(law("Erlang", 1, 2))), "reneging time is Erlang"),
        (
            queue(servers=2, more=advanced(servers=3)),
            "serversPerServerType is 3, but its maxJobs is 2",
        ),
        (queue(more=advanced(vacation="BernoulliVacationStrategy")), "vacationStrategy"),
        (queue(service=law("Erlang", 6, 3), kind="PSServer"), "PSServer.* only with exponential"),
        (queue() + region("q", drops="false"), 'region "rack": jobs wait outside'),
        (queue(service=part("LoadDependentStrategy")), "LoadDependentStrategy"),
        (queue(size=5, rule="BAS blocking"), "BAS blocking"),
        (queue(order="HeadStrategy"), "HeadStrategy"),
        (queue(patience=law("Exponential", 1)), "Impatience"),
        (queue(routing=shares(out=0.7)), "add up to 0.7"),
        (station("q", RANDOM, Queue=room(), PSServer=""), "PSServer"),
        (queue() + '<blockingRegion name="rack"/>', 'region "rack"'),
        (queue() + '<userClass name="more" type="closed"/>', '"more" is closed'),
        (
            queue(routing=part("ShortestQueueStrategy")) + '<connection source="q" target="q"/>',
            'node "q": .*ShortestQueueStrategy',
        ),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_expressed_is_refused_by_name(stations, expected):
    with pytest.raises(rareq.InvalidJob, match=expected):
        network(model(source(), stations))


def test_a_bursty_source_cannot_be_split():
    stations = source(law("MMPP2Distr", 1, 8, 2, 3)), queue(), queue("p")
    with pytest.raises(rareq.InvalidJob, match='bursts reach "q", "p"'):
        network(model(*stations, links="in>q in>p q>out p>out"))


def test_entities_are_not_expanded():
    declared = '<!DOCTYPE archive [<!ENTITY rate "10">]><archive>'
    with pytest.raises(rareq.InvalidJob, match="entities"):
        network(model(source(), queue()).replace("<archive>", declared).replace("10<", "&rate;<"))


def test_no_damaged_model_crashes():
    assert_survives_damage(import_bytes, ROUTED.encode(), 500)
    loaded = queue("p", by_load((1, 7, "0.1/n")), size=3, patience=reneging(law("Weibull", 1, 1)))
    stations = TWO_SOURCES, queue(order="TailStrategyPriority", more=advanced()), loaded
    text = model(*stations, region("q", most=-1), links="in>q q>p q>out p>out", jobs=0, more=1)
    assert_survives_damage(import_bytes, text.encode(), 500)
