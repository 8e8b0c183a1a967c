"""Small random jobs that mix every feature of the model and every solved question."""

import random

KINDS = (
    "overflow",
    "overflow_within",
    "tail",
    "overflow",
    "loss",
    "time_between_overflows",
    "mean_sojourn",
)
SHAPES = (
    {"kind": "erlang", "stages": 2},
    {"kind": "erlang", "stages": 3},
    {"kind": "hyperexponential", "scv": 2},
    {"kind": "phase_type", "initial": [0.7, 0.3], "generator": [[-3, 1], [0.5, -2]]},
)


def random_job(seed):
    draw = random.Random(seed)
    names = ["a", "b", "c"][: draw.choice([1, 2, 2, 2, 3, 3])]
    kind, level = KINDS[seed % len(KINDS)], draw.randint(1, 6)
    has_level = kind not in ("loss", "mean_sojourn")
    unlimited = draw.sample(names, draw.choice([0, 1, 1, min(len(names), 2)]))
    nodes = [_node(draw, name, names, name not in unlimited, has_level) for name in names]
    question = {"kind": kind}
    if kind != "mean_sojourn":
        question["nodes"] = draw.sample(names, draw.choice([1, 1, len(names)]))
    if has_level:
        question["level"] = level
    if kind == "loss":
        question["per"] = draw.choice(["visit", "job"])
        nodes[names.index(question["nodes"][0])].setdefault("capacity", level)
    if kind == "overflow":
        question["until"] = draw.choice(["network_empty", "nodes_empty"])
    if kind == "overflow_within":
        question["horizon"] = draw.choice([0.01, 1, 10, 300])
    if kind.startswith("overflow"):
        given = {node["name"]: draw.randint(0, min(node.get("capacity", 3), 3)) for node in nodes}
        question["start"] = draw.choice([{}, given, "stationary"])
    network = {"nodes": nodes, "load_factor": draw.choice([1, 1, 0.3, 1.5])}
    return {"network": network, "question": question, "method": "exact"}


def _node(draw, name, names, is_finite, has_level):
    def rate(low, high):
        return round(draw.uniform(low, high), 2)

    node = {"name": name, "service_rate": rate(0.5, 2) if is_finite else rate(2, 4)}
    if name == "a" or draw.random() < 0.3:
        if draw.random() < 0.3:
            switches = [[0, rate(0.1, 1)], [rate(0.1, 1), 0]]
            rates = [draw.choice([0, 0.2]), rate(0.5, 1)]
            node["arrivals"] = {"kind": "mmpp", "rates": rates, "switch_rates": switches}
        else:
            node["arrival_rate"] = rate(0.1, 0.7)
    if draw.random() < 0.3:
        node["service"] = draw.choice(SHAPES)
    if draw.random() < 0.3:
        node["servers"] = draw.randint(2, 3)
    if is_finite:
        node["capacity"] = draw.choice([0, 1, 2, 3, 4, 5, 6, 6])
    node["routes"] = {to: rate(0.1, 0.3) for to in names if draw.random() < 0.6}
    node["slowdown"] = []
    for _ in range(draw.choice([0, 0, 1, 1, 2])):
        rule = {"watch": draw.choice(names), "threshold": draw.choice([0, 1, 2, 2, 3, 3, 4, 5])}
        rule["service_rate"] = round(draw.choice([0, 0.5, 0.7, 2]) * node["service_rate"], 3)
        if rule["threshold"] > 1 and draw.random() < 0.4:
            rule["resume_threshold"] = draw.randrange(rule["threshold"])
        elif has_level and draw.random() < 0.2:
            del rule["threshold"]
            rule["threshold_fraction"] = draw.choice([0.2, 0.5, 0.9])
        # A rule that always stops its node makes the job invalid.
        least = rule.get("threshold", 1)
        if least == 0 or (least == 1 and rule["watch"] == name):
            rule["service_rate"] = rule["service_rate"] or node["service_rate"] / 2
        node["slowdown"].append(rule)
    return node
