"""Numbers as people type them: 0,5 and 1,000.5 and 50% and 1/3."""

import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction

from rareq._formats.importers.draft import reject
from rareq._formats.syntax import number_objection
from rareq._model.base import show

_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "⁄": "/"})
_NUMERAL = re.compile(r"([-+]?)([0-9.,' _]*[0-9][.,]?)([eE][-+]?[0-9]{1,4})? ?(%?)")
_NUMBER_AND_UNIT = re.compile(r"(.*[0-9][.,]?)\s*(/?[^\W\d_][^\d]*)")
# Most numbers of a large file: nothing in them can be a thousands mark.
_USUAL = re.compile(r"[0-9]{1,20}(\.(?![0-9]{3}$)[0-9]{1,20})?")
_RATIO = re.compile(r"([0-9]{1,15}) ?/ ?([1-9][0-9]{0,14})")


def _plain(text: str) -> str:
    """Wide digits, unusual spaces and typeset signs as their ASCII kin; but 10³ is not 103."""
    letters = (
        letter if unicodedata.category(letter) == "No" else unicodedata.normalize("NFKC", letter)
        for letter in text.strip()
    )
    return "".join(letters).translate(_SIGNS)


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that can explain the text."""
    if usual := _USUAL.fullmatch(text):
        return dict.fromkeys("." if usual[1] else ".,", float(text))
    text = _plain(text)
    if ratio := _RATIO.fullmatch(text):
        return dict.fromkeys(".,", int(ratio[1]) / int(ratio[2]))
    numeral = _NUMERAL.fullmatch(text) if len(text) < 100 else None
    if not numeral:
        return {}
    sign, digits, exponent, percent = numeral.groups("")
    readings = {}
    for mark, other in (".,", ",."):
        whole, _, decimals = digits.partition(mark)
        grouped = (
            "(?!)" if exponent else rf"[1-9][0-9]{{0,2}}([{other}' _])[0-9]{{3}}(\1[0-9]{{3}})*"
        )
        if re.fullmatch(rf"[0-9]*|{grouped}", whole) and re.fullmatch("[0-9]*", decimals):
            written = f"{sign}{re.sub('[^0-9]', '', whole) or 0}.{decimals or 0}{exponent}"
            if not number_objection(written):
                readings[mark] = float(Fraction(written) / (100 if percent else 1))
    return readings


def split_unit(text: str) -> tuple[str, str]:
    """The number, and the unit after it or else nothing."""
    parts = _NUMBER_AND_UNIT.fullmatch(text.strip()) if len(text) < 100 else None
    return (
        (parts[1], parts[2])
        if parts and _readings(parts[1]) and not any(map(str.isnumeric, parts[2]))
        else (text, "")
    )


def decimal_mark(texts: Iterable[str], delimiter: str) -> str | None:
    """The mark that a table's unambiguous numbers agree on, if any."""
    distinct = {split_unit(text)[0] for text in set(texts)}
    marks = {next(iter(each)) for each in map(_readings, distinct) if len(each) == 1}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    # Semicolons, or a comma in a number, may come from a language with decimal commas.
    return None if delimiter == ";" or any("," in text for text in distinct) else "."


def number_or_amount(text: str, mark: str | None = ".") -> float | str:
    """A number; or where a unit follows it, text for the job model to read."""
    written, unit = split_unit(text)
    number = read_number(written, mark)
    return f"{number:.15g} {unit}" if unit else number


def read_number(text: str, mark: str | None = ".") -> float:
    """`mark` settles only what could be read both ways, such as 1,500."""
    readings = _readings(text)
    if not readings:
        reject(f"{show(text)} is not a number; write one such as 0.25, 1e-3 or 25%", "invalid_type")
    if mark in readings:
        return readings[mark]
    low, high = min(readings.values()), max(readings.values())
    if low != high:
        detail = f"{show(text)} may mean {low:g} or {high:g}; write it with no thousands mark"
        reject(f"{detail}, or with another count of decimals", "ambiguous")
    return low
