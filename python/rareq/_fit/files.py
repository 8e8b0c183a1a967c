"""Opens a trace, whose first bytes tell its format, and reads it piece by piece."""

import gzip
import io
import json
import lzma
import zipfile
import zlib
from contextlib import ExitStack
from typing import IO, Any

from rareq._core.trace import read_capture
from rareq._fit.columns import read_columns
from rareq._fit.recording import Options, Recording, refuse
from rareq._model.base import listing

_PIECE = 1 << 20
# In either byte order: pcap in microseconds, in nanoseconds and as Linux once wrote it; pcapng.
_MAGIC = (0xA1B2C3D4, 0xA1B23C4D, 0xA1B2CD34, 0x0A0D0D0A)
_CAPTURES = {magic.to_bytes(4, order) for magic in _MAGIC for order in ("little", "big")}


def read_file(file: IO[bytes], options: Options) -> Recording:
    try:
        with ExitStack() as stack:
            stream = _unpacked(_peekable(file, stack), stack)
            head = stream.peek(4)[:4]
            if head in _CAPTURES:
                return _capture(stream, options)
            text = io.TextIOWrapper(stream, json.detect_encoding(head), "replace")
            stack.callback(text.detach)
            return read_columns(text, options)
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, lzma.LZMAError) as error:
        refuse(f"the compressed file is cut off or damaged: {error}", "invalid_syntax")


def _peekable(file: Any, stack: ExitStack) -> io.BufferedReader:
    """The caller's file stays open."""
    stream = io.BufferedReader(file, _PIECE)
    stack.callback(stream.detach)
    return stream


def _unpacked(stream: io.BufferedReader, stack: ExitStack) -> io.BufferedReader:
    head = stream.peek(6)
    if head.startswith(b"\x1f\x8b"):
        return _peekable(stack.enter_context(gzip.open(stream)), stack)
    if head.startswith(b"\xfd7zXZ"):
        return _peekable(stack.enter_context(lzma.open(stream)), stack)
    return _peekable(_member(stream, stack), stack) if head.startswith(b"PK\x03\x04") else stream


def _member(stream: io.BufferedReader, stack: ExitStack) -> IO[bytes]:
    """The one file in a zip archive."""
    if not stream.seekable():
        refuse("a zip archive cannot be read from a pipe; give its name")
    try:
        archive = stack.enter_context(zipfile.ZipFile(stream))
        names = [name for name in archive.namelist() if name[-1:] != "/" and "__MAC" not in name]
        if len(names) == 1:
            return stack.enter_context(archive.open(names[0]))
    except (RuntimeError, ValueError) as error:
        refuse(f"the archive cannot be opened, so unpack it first: {error}")
    if "[Content_Types].xml" in names:
        refuse("this is a workbook; save the sheet with the trace as CSV")
    refuse(f"the archive must hold one trace; it holds {listing(names)}")


def _capture(stream: io.BufferedReader, options: Options) -> Recording:
    if options != Options(sort=options.sort):
        refuse(
            "a capture names its own times, sizes and units; of the options, only --sort applies"
        )
    try:
        times, sizes = read_capture(iter(lambda: stream.read(_PIECE), b""))
    except ValueError as error:
        refuse(str(error), "invalid_syntax")
    return Recording(
        times, sizes, lambda at: f"packet {at + 1}", holds="times", time_unit="s", size_unit="B"
    )
