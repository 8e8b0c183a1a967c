"""Names in any script: a font that has their letters, or else the letters spelled out."""

import unicodedata
from functools import cache

import matplotlib
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font

from rareq._model.render.text import printable

_LONGEST_LABEL = 28


def short(name: str) -> str:
    """`name` as a label. The fonts that it needs join the style of the drawing in hand."""
    name = printable(name)
    name = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
    return name if name.isascii() else "".join(map(_drawable, name))


def _drawable(letter: str) -> str:
    if ord(letter) in _letters_of(findfont(FontProperties())):
        return letter
    if family := _family_with(letter):
        families = matplotlib.rcParams["font.family"]
        matplotlib.rcParams["font.family"] = list(dict.fromkeys([*families, family]))
        return letter
    # Joiners and variation selectors only say how to draw their neighbours.
    return "" if unicodedata.category(letter) in ("Cf", "Mn") else f"[U+{ord(letter):04X}]"


@cache
def _family_with(letter: str) -> str | None:
    for font in sorted(fontManager.ttflist, key=lambda font: font.name):
        # Matplotlib's own last resort has a box for every letter.
        is_plain = (font.style, font.weight) == ("normal", 400) and "Last Resort" not in font.name
        if is_plain and ord(letter) in _letters_of(font.fname):
            return font.name
    return None


@cache
def _letters_of(path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):
        # Matplotlib's list of fonts outlives a font that was removed.
        return frozenset()
