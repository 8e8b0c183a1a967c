"""Bytes to text, as editors and spreadsheets save it."""

import codecs

from rareq._errors import InvalidJob

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def decode(data: bytes | str, legacy: str = "cp1252") -> str:
    """UTF-8, -16, -32, or else the `legacy` encoding, with every line ended by a line feed."""
    text = data if isinstance(data, str) else _decoded(data, legacy)
    if "\0" in text:
        raise InvalidJob.at((), "invalid_syntax", "this is not a text file: it holds a zero byte")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _decoded(data: bytes, legacy: str) -> str:
    marked = [name for mark, name in _MARKS if data.startswith(mark)]
    for encoding in marked[:1] or _guesses(data, legacy):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            position = error.start
        except (LookupError, UnicodeError):
            detail = f"the encoding {encoding} is not known; save the file as UTF-8"
            raise InvalidJob.at((), "invalid_syntax", detail) from None
    detail = f"this is not a text file: byte {position + 1} cannot be read; save it as UTF-8"
    raise InvalidJob.at((), "invalid_syntax", detail)


def _guesses(data: bytes, legacy: str) -> list[str]:
    """Without a mark, UTF-16 shows in the zero half of each Latin letter."""
    head = data[:512]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4:
            return [encoding]
    return ["utf-8", legacy]
