"""Where should the slowdown threshold sit? Redraws Figures 6.1 to 6.4 of Miretskiy's thesis.

    python examples/threshold_tradeoff.py [picture.png [level ...]]

A low threshold protects the second buffer and delays every job. The upper panels show the
protection, the lower ones the cost 10 / −ln p + 3 · mean sojourn.
"""

import sys

from matplotlib.figure import Figure

import rareq

SLOWDOWN = {"watch": "core", "threshold": 1, "service_rate": 0.32}
EDGE = {"name": "edge", "arrival_rate": 0.3, "service_rate": 0.36, "routes": {"core": 1}}
NETWORK = {"nodes": [EDGE | {"slowdown": SLOWDOWN}, {"name": "core", "service_rate": 0.34}]}
THRESHOLD = ["network", "nodes", "edge", "slowdown", "threshold"]


def draw(level, upper, lower):
    buffer = {"nodes": ["core"], "level": level}
    costs = {"overflow_cost": 10, "delay_cost": 3}
    question = {"kind": "tune_threshold", "node": "edge", **buffer, **costs}
    tuned = rareq.run({"network": NETWORK, "question": question, "stop": {"relative_error": 0.01}})
    print(f"level {level}: best threshold {tuned.estimate}, cost {tuned.details['cost']:.2f}")

    thresholds = [point.value for point in tuned.curve]
    sweep = [{"path": THRESHOLD, "values": thresholds}]
    tails = rareq.run({"network": NETWORK, "question": {"kind": "tail", **buffer}, "sweep": sweep})

    shares = [threshold / level for threshold in thresholds]
    upper.plot(shares, [point.result.estimate for point in tails.points], label="tail")
    upper.plot(shares, [point.result.estimate for point in tuned.curve], label="overflow")
    upper.set(title=f"level {level}", ylabel="probability")
    upper.legend()
    lower.plot(shares, [point.cost for point in tuned.curve])
    lower.plot(tuned.estimate / level, tuned.details["cost"], "o")
    lower.set(xlabel="threshold / level", ylabel="cost")


if __name__ == "__main__":
    levels = [int(level) for level in sys.argv[2:]] or [20, 50]
    figure = Figure(figsize=(4.5 * len(levels), 6), layout="constrained")
    panels = figure.subplots(2, len(levels), sharex=True, squeeze=False)
    for level, column in zip(levels, panels.T, strict=True):
        draw(level, *column)
    figure.savefig(sys.argv[1] if sys.argv[1:] else "threshold_tradeoff.png")
