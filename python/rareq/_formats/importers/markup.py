"""XML without entities, and without the namespaces that would clutter every tag."""

import re
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from rareq._formats.importers.draft import reject
from rareq._formats.text import decode

# Byte-order marks and the zero bytes of UTF-16 may come before and between the characters.
_OPENING = re.compile(rb"[\s\0\xef\xbb\xbf\xfe\xff]*<\0*[?!a-z]")
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_ROOTS = re.compile(rb"<(\?xml|!--|!DOCTYPE|archive|sim\b|network\b|(\w+:)?graphml)")


def is_xml(data: bytes) -> bool:
    """True for the start of a document; not for a table whose first cell is, say, `<title>`."""
    head = data[:4096]
    return bool(_OPENING.match(head) and _ROOTS.search(head.replace(b"\0", b"")))


def parse_xml(data: bytes) -> Element:
    """An editor that changes the encoding leaves the declaration, so that is believed last."""
    declared = _DECLARED.search(data[:200])
    legacy = declared[1].decode() if declared and b"utf" not in declared[1].lower() else "cp1252"
    try:
        root: Element = ElementTree.fromstring(decode(data, legacy).lstrip())
    except DefusedXmlException:
        reject("this XML declares entities, which are never expanded; write their text in place")
    except ElementTree.ParseError as error:
        line, column = error.position
        reason = str(error).rpartition(":")[0]
        reject(f"line {line}: not valid XML at column {column + 1}: {reason}", "invalid_syntax")
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
