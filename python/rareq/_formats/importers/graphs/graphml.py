"""GraphML, with the labels that yEd keeps inside its drawings."""

from xml.etree.ElementTree import Element

from rareq._formats.importers.draft import reject
from rareq._formats.importers.graphs.model import Attributes, Edge, Graph


def read(root: Element) -> Graph:
    graphs = list(root.iter("graph"))
    if len(graphs) != 1 or root.find("graph/hyperedge") is not None:
        reject(f"give one graph, with no groups or hyperedges; this file has {len(graphs)} graphs")
    graph, keys = graphs[0], [key for key in root.iter("key") if key.get("attr.name")]
    names = {key.get("id"): key.get("attr.name") for key in keys}

    def attributes(element: Element) -> Attributes:
        owned = (key for key in keys if key.get("for", "all") in (element.tag, "all"))
        found = {key.get("attr.name"): (key.findtext("default") or "").strip() for key in owned}
        if element.tag == "edge":
            found["id"] = element.get("id", "")
        drawn: list[str] = []
        for data in element.findall("data"):
            if len(data):
                drawn += _labels(data)
            elif text := (data.text or "").strip():
                found[names.get(data.get("key"), data.get("key"))] = text
        if drawn and element.tag == "node":
            found["name"] = found.get("name") or drawn[0]
        elif drawn:
            found["label"] = " ".join(dict.fromkeys(filter(None, [found.get("label"), *drawn])))
        return {name: value for name, value in found.items() if value}

    usual = "false" if graph.get("edgedefault") == "undirected" else "true"
    edges = [
        Edge(
            edge.get("source", ""),
            edge.get("target", ""),
            edge.get("directed", usual) in ("true", "1"),
            attributes(edge),
        )
        for edge in graph.findall("edge")
    ]
    vertices = [(vertex.get("id", ""), attributes(vertex)) for vertex in graph.findall("node")]
    return Graph(attributes(graph), vertices, edges)


def _labels(drawing: Element) -> list[str]:
    """The desktop's yEd writes NodeLabel and EdgeLabel; yEd Live a Label with a Text."""
    texts = (
        each.get("Text") or each.text or ""
        for each in drawing.iter()
        if each.tag in ("NodeLabel", "EdgeLabel", "Label", "Label.Text")
    )
    return [text.strip() for text in texts if text.strip()]
