"""JMT models, written here in the layout that JMT saves."""

import re

import rareq
from rareq._formats.importers import import_bytes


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
    sections |= {"Router": parameter("RoutingStrategy", each(routing))} if routing else {}
    inner = "".join(f'<section className="{k}">{v}</section>' for k, v in sections.items())
    return f'<node name="{name}">{inner}</node>'


def each(value):
    """A value for each class, from a list or from one for all; `model` names the classes."""
    return "".join(value) if isinstance(value, list) else f"<each>{value}</each>"


def reneging(patience):
    return patience.replace("ServiceTimeStrategy", "Reneging")


def by_load(*ranges):
    """Each range has its least length, an exponential rate, and a formula for the mean."""

    def one(start, rate, formula):
        times = part("random.Exponential"), part("random.ExponentialPar", part("Double", rate))
        return part("LDParameter", part("Integer", start), *times, part("String", formula))

    return part("LoadDependentStrategy", part("LDParameter", *(one(*each) for each in ranges)))


def advanced(servers=1, vacation="NoVacationStrategy"):
    return parameter(
        "advancedFeatures",
        part("Integer", part("Integer", 1), name="classParallelism"),
        part("Integer", part("Integer", servers), name="serversPerServerType"),
        part("Object", part("Boolean", part("Boolean", "true")), name="serverCompatibilities"),
        part("String", "ALIS (Assign Longest Idle Server)", name="schedulingPolicy"),
        part(vacation, name="vacationStrategy"),
    )


def region(*names, most=15, of_class=-1, drops="true"):
    inside = "".join(f'<regionNode nodeName="{name}"/>' for name in names)
    return (
        f'<blockingRegion name="rack">{inside}<globalConstraint maxJobs="{most}"/>'
        f'<classConstraint jobClass="jobs" maxJobsPerClass="{of_class}"/>'
        f'<dropRules jobClass="jobs" dropThisClass="{drops}"/></blockingRegion>'
    )


def room(size=-1, rule="drop", order="TailStrategy", patience=None):
    is_whole = patience and "Reneging" in patience
    return (
        parameter("size", size)
        + parameter("dropStrategies", "<refClass>jobs</refClass>", each(part("String", rule)))
        + parameter("FCFSstrategy", path="FCFSstrategy")
        + parameter("QueuePutStrategy", each(part(order)))
        + parameter(
            "Impatience", each(patience if is_whole else part("Impatience", patience or "null"))
        )
    )


def queue(name="q", service=None, servers=1, routing=RANDOM, kind="Server", more="", **waiting):
    strategy = parameter("ServiceStrategy", each(service or law("Exponential", 10)))
    count = "" if kind == "Delay" else parameter("maxJobs", servers)
    return station(name, routing, Queue=room(**waiting), **{kind: count + strategy + more})


def source(arrivals=None, routing=RANDOM):
    strategy = parameter("ServiceStrategy", each(arrivals or law("Exponential", 9)))
    return station("in", routing, RandomSource=strategy, ServiceTunnel="")


def model(*stations, links="in>q q>out", **priorities):
    priorities = priorities or {"jobs": 0}
    classes = (f'<userClass name="{n}" priority="{p}" type="open"/>' for n, p in priorities.items())
    pairs = (link.split(">") for link in links.split())
    joined = "".join(f'<connection source="{a}" target="{b}"/>' for a, b in pairs)
    body = re.sub("<each>(.*?)</each>", lambda one: one[1] * len(priorities), "".join(stations))
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?><archive><sim>'
        f"{''.join(classes)}{body}{station('out', JobSink='')}{joined}</sim></archive>"
    )


def network(text):
    return rareq.Network(import_bytes(text.encode("latin-1"))["network"])
