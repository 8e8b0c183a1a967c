"""Seeded damage to files, for tests that no file gives anything but a value or InvalidJob."""

import random
from collections.abc import Callable

from rareq import InvalidJob

_SCRAPS = [
    *(bytes([letter]) for letter in b"\"'[]{},:;=#&*!|<>%-.\n\t \\0\0\xff"),
    *b"1e999 -1 NaN null true <<: &a *a !!set --- ''' \\ud800 \\U99999999 1,000 [[ ]] 0x 0".split(),
]


def assert_survives_damage(read: Callable[[bytes], object], data: bytes, times: int) -> None:
    generator, refused = random.Random(0), 0
    for _ in range(times):
        damaged = bytearray(data)
        for _ in range(generator.randint(1, 3)):
            at, span = generator.randrange(len(damaged) + 1), generator.choice([0, 1, 1, 4, 40])
            copied = generator.randrange(len(data))
            scraps = [b"", generator.choice(_SCRAPS), data[copied : copied + 30]]
            damaged[at : at + span] = generator.choice(scraps)
        try:
            read(bytes(damaged))
        except InvalidJob as error:
            refused += bool(str(error).encode())
        except Exception as error:
            error.add_note(f"while reading {bytes(damaged)!r}")
            raise
    assert 0 < refused < times, "the damage should be neither harmless nor always fatal"
