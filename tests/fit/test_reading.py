"""Every form of a trace gives the same packets, and a bad one is refused with its place."""

import gzip
import io
import struct
import zipfile

import numpy as np
import pytest

import rareq
from benchmarks.traces import pcap
from rareq._core.trace import read_capture
from rareq._fit.files import read_file
from rareq._fit.recording import Options

COUNT = 40
RANDOM = np.random.default_rng(1)
NANOSECONDS = RANDOM.integers(1, 9_000_000, COUNT).cumsum()
SIZES = RANDOM.integers(64, 1500, COUNT)
GAPS = np.diff(NANOSECONDS) / 1e9
EPOCH = 1_700_000_000 * 10**9
ROWS = list(zip(NANOSECONDS.tolist(), SIZES.tolist(), strict=True))


def table(row, head=""):
    lines = (row.format(s=ns / 1e9, ms=ns / 1e6, ns=ns, size=size) for ns, size in ROWS)
    return head + "\n".join(lines) + "\n"


def block(kind, body, order):
    length = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + length + body + length


def pcapng(order="<", resolution=9, ticks=NANOSECONDS + EPOCH):
    """The second interface counts from a later second."""
    options = struct.pack(f"{order}HHB3x", 9, 1, resolution)
    per_second = 10**resolution if resolution < 128 else 2 ** (resolution - 128)
    blocks = [block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1), order)]
    for offset in (0, -7):
        shift = struct.pack(f"{order}HHqI", 14, 8, offset, 0)
        blocks.append(block(1, struct.pack(f"{order}HHI", 1, 0, 4) + options + shift, order))
    for at, (tick, size) in enumerate(zip(ticks.tolist(), SIZES, strict=True)):
        stamp = divmod(tick + 7 * per_second * (at % 2), 2**32)
        blocks.append(block(6, struct.pack(f"{order}5I4x", at % 2, *stamp, 4, size), order))
    return b"".join(blocks)


def zipped(*names):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, table("{s},{size}"))
    return data.getvalue()


def read(content, **given):
    data = content.encode() if isinstance(content, str) else content
    return read_file(io.BytesIO(data), Options(**given)).trace(Options(**given))


PCAP = pcap(NANOSECONDS + EPOCH, SIZES)
FORMS = {
    "bare": (table("{s} {size}"), False),
    "comments and blank lines": (table("  {s}\t{size}\r\n", "# made by hand\n"), False),
    "sizes first": (table("{size},{s}", "Length,Time\n"), False),
    "a header as a comment": (table("{size} {ms}", "# size time (ms)\n"), True),
    "a row of units": (table("{ms},{size}", "time,size\nms,bytes\n"), True),
    "a title": (table("{ns},{size}", "Port 7\n\ntime_ns,bytes\n"), True),
    "other columns": (table('"7","{s}","a, b","{size}"', '"No.","Time","Info","Length"\n'), False),
    "decimal commas": (table("{ms};{size}", "time [ms];size\n").replace(".", ","), True),
    "seconds since 1970": (table("1700000000.{ns:09},{size}", "timestamp (s),len\n"), True),
    "nanoseconds since 1970": (table("1700000000{ns:09},{size}", "ts_ns,len\n"), True),
    "dates": (table("2024-05-17T09:30:00.{ns:09}Z,{size}"), True),
    "UTF-16": (table("{s}\t{size}", "time\tsize\n").encode("utf-16"), False),
    "zip": (zipped("trace.csv"), False),
    "pcap": (PCAP, True),
    "big-endian pcap": (pcap(NANOSECONDS + EPOCH, SIZES, ">"), True),
    "gzipped pcap": (gzip.compress(PCAP), True),
    "pcapng": (pcapng(), True),
    "big-endian pcapng": (pcapng(">"), True),
    "a binary clock": (pcapng("<", 128 + 45, (NANOSECONDS / 1e9 * 2**45).astype(int)), True),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_packets(form):
    content, has_units = FORMS[form]
    trace, is_in_seconds, _ = read(content)
    assert np.diff(trace.times) == pytest.approx(GAPS, abs=1e-12)
    assert list(trace.sizes) == list(SIZES)
    assert is_in_seconds == has_units


@pytest.mark.parametrize("head", ["", "gap\n", "Interarrival time\n"])
@pytest.mark.parametrize("mark", ".,")
def test_gaps_are_told_from_times(head, mark):
    trace, _, _ = read(head + "\n".join(f"{gap:.9f}".replace(".", mark) for gap in GAPS))
    assert trace.times == pytest.approx(GAPS.cumsum())
    assert trace.sizes is None


def test_options_outrank_the_file():
    text = table("7,{ms},{size}", "a,b,c\n")
    trace, has_units, _ = read(text, column="b", size_column=3, time_unit="ms", size_unit="b")
    assert np.diff(trace.times) == pytest.approx(GAPS)
    assert has_units
    assert list(trace.sizes) == list(SIZES / 8)
    shuffled = "\n".join(RANDOM.permutation(table("{s},{size}").split()))
    assert list(read(shuffled, sort=True)[0].sizes) == list(SIZES)


@pytest.mark.parametrize("data", [PCAP, pcapng(">")], ids=["pcap", "pcapng"])
def test_a_capture_may_come_in_pieces_of_any_size(data):
    pieces = read_capture(data[at : at + 1] for at in range(len(data)))
    assert np.array_equal(pieces, read_capture([data]))


SWAPPED = NANOSECONDS[[*range(20), 21, 20, *range(22, COUNT)]]
LINES = table("{s},{size}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n".join(map(str, SWAPPED)), "line 22: time goes backwards, by .* from line 21"),
        ("\n".join(map(str, NANOSECONDS[::-1])), "line 2: time goes backwards"),
        ("1\n2\n3\n2.5\n4\n", "line 4: time goes backwards, by 0.5"),
        (LINES + LINES, "line 41: time goes backwards"),
        (pcap(SWAPPED, SIZES), "packet 22: time goes backwards"),
        ("gap\n1\n\n-1\n", "line 4: .* a gap must not be negative; got -1"),
        (LINES + "9,0\n", "line 41: a size must be a positive number"),
        (LINES + "nan,64\n", 'line 41: "nan" is not a number'),
        (LINES + "#N/A,64\n", 'line 41: "#N/A" is not a number'),
        (LINES + "9\n", "line 41: .* 2 columns, and this one has 1"),
        (LINES + "9,1,500\n", "line 41: .* this one has 3"),
        (table("{ns};1.500"), 'line 1: "1.500" may mean 1.5 or 1500'),
        (table("7,{s},{size}"), "say which column"),
        (table("{s},{s}", "start time,end time\n"), "may each hold the times"),
        (PCAP[:-5], f"packet 40, at byte {len(PCAP) - 16}: the capture is cut off"),
        (PCAP[:10], "header: the capture is cut off"),
        (pcapng()[:-5], "packet 40, .* cut off"),
        (PCAP + struct.pack("<4I", 0, 0, 2**31, 9), "packet 41, .* damaged"),
        (gzip.compress(PCAP)[:-20], "compressed file is cut off"),
        (zipped("a", "b"), "must hold one trace"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor a pcap"),
        ("", "no line holds a number"),
        ("1\n2\n3\n", "at least 10 packets"),
        ("time\n" + "5\n" * 20, "same instant"),
    ],
    ids=lambda value: value if len(value) < 40 and isinstance(value, str) else "",
)
def test_a_bad_trace_is_refused_with_its_place(content, message):
    with pytest.raises(rareq.InvalidJob, match=message):
        read(content)


@pytest.mark.parametrize(
    "form", ["other columns", "dates", "gzipped pcap", "zip", "pcap", "pcapng"]
)
def test_damage_never_ends_in_a_traceback(form):
    content, random, refused = FORMS[form][0], np.random.default_rng(2), 0
    for _ in range(60):
        data = bytearray(content.encode() if isinstance(content, str) else content)
        for at in random.integers(len(data), size=3):
            data[at] = random.integers(256)
        try:
            assert (np.diff(read(bytes(data))[0].times) >= 0).all()
        except rareq.InvalidJob:
            refused += 1
    assert refused
