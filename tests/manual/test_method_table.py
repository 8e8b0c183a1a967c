"""The manual's table of methods is what the methods themselves declare."""

from pathlib import Path

from rareq._compiled.features import Feature
from rareq._methods import catalogue

PAGE = Path(__file__).parents[2] / "docs/methods/auto.md"
OWN_COLUMN = ("exact", "guided", "windows", "monte_carlo", "reversal")


def served(*methods):
    variants = (variant for name in methods for variant in catalogue.VARIANTS[name])
    return set().union(*(catalogue.load(variant).SERVES for variant in variants))


def table():
    columns = {f"`{name}`": served(name) for name in OWN_COLUMN}
    columns["the papers' schemes"] = served(*(catalogue.VARIANTS.keys() - OWN_COLUMN))
    groups = {}
    for feature in Feature:
        marks = tuple("yes" if feature in each else "" for each in columns.values())
        is_question = feature.name.startswith("ASKS_")
        name = f"`{feature.value}`" if is_question else feature.value
        if any(marks):
            groups.setdefault((is_question, marks), []).append(name)
    rows = [["Feature or question", *columns], ["---"] * (len(columns) + 1)]
    order = sorted(groups, key=lambda key: (key[0], key[1].count("")))
    rows += [[", ".join(groups[key]), *key[1]] for key in order]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def test_the_table_is_up_to_date():
    assert table() in PAGE.read_text(encoding="utf-8"), f"it should read:\n{table()}"
