"""JMT models, written here in the layout that JMT saves."""

import pytest

import rareq
from rareq._formats.importers import import_bytes
from tests.formats.damage import assert_survives_damage


def part(path, *inner, name="", tag="subParameter"):
    content = "".join(each if "<" in str(each) else f"<value>{each}</value>" for each in inner)
    return f'<{tag} classPath="jmt.engine.{path}" name="{name}">{content}</{tag}>'


def parameter(name, *inner, path="Object"):
    return part(path, *inner, name=name, tag="parameter")


def matrix(*rows):
    return part("Object", *(part("Object", *(part("Double", x) for x in row)) for row in rows))


def law(name, *values):
    given = (each if isinstance(each, str) else part("Double", each) for each in values)
    return part("ServiceTimeStrategy", part(f"random.{name}"), part(f"random.{name}Par", *given))


def shares(**routes):
    entries = (part("Entry", part("String", to), part("Double", p)) for to, p in routes.items())
    return part("EmpiricalStrategy", part("Entry", *entries))


RANDOM = part("RandomStrategy")


def station(name, routing=None, **sections):
    sections |= {"Router": parameter("RoutingStrategy", routing)} if routing else {}
    inner = "".join(f'<section className="{k}">{v}</section>' for k, v in sections.items())
    return f'<node name="{name}">{inner}</node>'


def room(size=-1, rule="drop", order="TailStrategy", patience="null"):
    return (
        parameter("size", size)
        + parameter("dropStrategies", "<refClass>jobs</refClass>", part("String", rule))
        + parameter("FCFSstrategy", path="FCFSstrategy")
        + parameter("QueuePutStrategy", part(order))
        + parameter("Impatience", part("Impatience", patience))
    )


def queue(name="q", service=None, servers=1, routing=RANDOM, **waiting):
    strategy = parameter("ServiceStrategy", service or law("Exponential", 10))
    return station(
        name, routing, Queue=room(**waiting), Server=parameter("maxJobs", servers) + strategy
    )


def source(arrivals=None, routing=RANDOM):
    strategy = parameter("ServiceStrategy", arrivals or law("Exponential", 9))
    return station("in", routing, RandomSource=strategy, ServiceTunnel="")


def model(*stations, links="in>q q>out"):
    pairs = (link.split(">") for link in links.split())
    joined = "".join(f'<connection source="{a}" target="{b}"/>' for a, b in pairs)
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?><archive><sim>'
        f'<userClass name="jobs" type="open"/>{"".join(stations)}{station("out", JobSink="")}'
        f"{joined}</sim></archive>"
    )


def network(text):
    return rareq.Network(import_bytes(text.encode("latin-1"))["network"])


def test_size_counts_the_job_in_service():
    result = rareq.run(network(model(source(), queue(size=11))).loss("q"), threads=1)
    assert result.estimate == pytest.approx(0.1 * 0.9**11 / (1 - 0.9**12), rel=1e-6)


@pytest.mark.parametrize(
    ("service", "mean", "second_moment"),
    [
        (law("CoxianDistr", 5, 1, 0.75), 0.2 + 0.25, 2 / 25 + 0.25 * (2 + 2 / 5)),
        (law("Erlang", 6, 3), 0.5, 12 / 36),
        (law("GammaDistr", 2, 0.25), 0.5, 6 / 16),
        (law("HyperExp", 0.25, 1, 5), 0.25 + 0.15, 0.5 + 1.5 / 25),
        (law("PhaseTypeDistr", matrix([1, 0]), matrix([-4, 4], [0, -4])), 0.5, 6 / 16),
    ],
    ids=["Coxian", "Erlang", "Gamma", "HyperExp", "PhaseType"],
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
        (queue(service=law("GammaDistr", 1.5, 1)), "shape of 1.5"),
        (queue(service=part("LoadDependentStrategy")), "LoadDependentStrategy"),
        (queue(size=5, rule="BAS blocking"), "BAS blocking"),
        (queue(order="HeadStrategy"), "HeadStrategy"),
        (queue(patience=law("Exponential", 1)), "Impatience"),
        (queue(routing=shares(out=0.7)), "add up to 0.7"),
        (station("q", RANDOM, Queue=room(), PSServer=""), "PSServer"),
        (queue() + '<blockingRegion name="rack"/>', 'region "rack"'),
        (queue() + '<userClass name="more" type="closed"/>', '"more" is closed'),
        (
            queue(routing=part("ShortestQueueStrategy")) + '<userClass name="more" type="open"/>',
            '(?s)classes "jobs", "more".*node "q": .*ShortestQueueStrategy',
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
    assert_survives_damage(import_bytes, ROUTED.encode(), 1000)
