"""A finite capacity region that drops what does not fit: a node's capacity, or a pool."""

import math
from collections.abc import Collection
from xml.etree.ElementTree import Element

from rareq._formats.importers.draft import Draft, reject
from rareq._formats.importers.numerals import read_number


def add(region: Element, place: str, classes: Collection[str], draft: Draft) -> None:
    inside = {each.get("nodeName") for each in region.findall("regionNode")}
    nodes = [node for node in draft.nodes if node["name"] in inside]
    if not nodes:
        reject("it holds no queue")
    capacity = _capacity(region, classes)
    if capacity == math.inf:
        draft.pass_over("regions without a limit", place)
        return
    drops = _by_class(region, "dropRules", "dropThisClass")
    if any(drops.get(job_class) != "true" for job_class in classes):
        reject("jobs wait outside it when it is full; accepted: a region that drops every class")
    if any(node.get("when_full") == "block" for node in nodes):
        reject("it drops jobs, but a queue in it blocks them; accepted: one or the other")
    if len(nodes) == 1:
        nodes[0]["capacity"] = min(capacity, nodes[0].get("capacity", math.inf))
    else:
        pool = {"name": region.get("name"), "nodes": [node["name"] for node in nodes]}
        draft.add(pool | {"capacity": capacity}, place, "pools")


def _by_class(region: Element, tag: str, attribute: str) -> dict[str | None, str]:
    return {each.get("jobClass"): each.get(attribute, "") for each in region.findall(tag)}


def _capacity(region: Element, classes: Collection[str]) -> float:
    def numbers(tag: str, attribute: str) -> set[float]:
        given = map(read_number, _by_class(region, tag, attribute).values())
        return {math.inf if each == -1 else each for each in given}

    sizes = numbers("classSize", "size") or {1.0}
    if numbers("classWeight", "weight") - {1.0} or len(sizes) > 1 or not 0 < min(sizes) < math.inf:
        reject("its classes have weights, or differ in size; a job counts as one")
    if any(each.tag.startswith("group") or each.tag == "classGroup" for each in region):
        reject("it limits groups of classes; only a limit on all jobs together is accepted")

    def limit(jobs: set[float], memory: set[float]) -> float:
        fitting = (each // min(sizes) for each in memory if each < math.inf)
        return min([math.inf, *jobs, *fitting])

    whole = limit(
        numbers("globalConstraint", "maxJobs"), numbers("globalMemoryConstraint", "maxMemory")
    )
    each = limit(
        numbers("classConstraint", "maxJobsPerClass"),
        numbers("classMemoryConstraint", "maxMemoryPerClass"),
    )
    if each < whole and len(classes) > 1:
        reject("it limits a single class; only a limit on all jobs together is accepted")
    return min(whole, each)
