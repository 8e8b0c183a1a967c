"""The parameters of a station's sections, as JMT writes them."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from rareq._formats.importers.draft import reject
from rareq._formats.importers.numerals import read_number
from rareq._model.base import show


def class_of(element: Element) -> str:
    return element.get("classPath", "").rpartition(".")[2]


def text(element: Element) -> str:
    return (element.findtext("value") or "").strip()


def number(element: Element) -> float:
    return read_number(text(element))


def is_null(element: Element) -> bool:
    return text(element) == "null"


def parts(element: Element) -> list[Element]:
    return element.findall("subParameter")


def matrix(element: Element) -> list[list[float]]:
    return [[number(entry) for entry in parts(row)] for row in parts(element)]


def parameters(section: Element) -> Iterator[Element]:
    """Newer versions wrap the optional ones in a map."""
    for parameter in section.findall("parameter"):
        is_map = parameter.get("map") == "true" or parameter.get("name") == "advancedFeatures"
        yield from parts(parameter) if is_map else [parameter]


def find(section: Element, *names: str) -> Element | None:
    return next((each for each in parameters(section) if each.get("name") in names), None)


def required(section: Element, *names: str) -> Element:
    if (parameter := find(section, *names)) is None:
        detail = f"its {section.get('className')} section lacks the parameter {names[0]}"
        reject(detail, "missing_field")
    return parameter


def of_class(parameter: Element, job_class: str, classes: list[str]) -> Element:
    """Each value follows the name of its class, or else they come in the order of the classes."""
    values, names = parts(parameter), [each.text or "" for each in parameter.findall("refClass")]
    by_class = dict(zip(names if len(names) >= len(classes) > 1 else classes, values, strict=False))
    if job_class not in by_class:
        detail = f"its {parameter.get('name')} has nothing for the class {show(job_class)}"
        reject(detail, "missing_field")
    return by_class[job_class]
