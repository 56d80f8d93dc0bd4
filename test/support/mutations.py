"""Seeded damage to good input. LOS_RELAY_FUZZ_S fuzzes each parser for that long instead."""

import itertools
import os
import random
import re
import time

_WORDS = (
    *(
        "nan",
        "inf",
        "-1",
        "0",
        "1e999",
        "1e-320",
        "9" * 400,
        "9" * 5000,
        "075",
        "0x",
        "²",
        "٣",
        "-0.0",
    ),
    *("90", "-90", "180", "1e9", "null", "true", "[]", "{}", "[[]]", "[[[1]]]", '""', '"a"', "~"),
    *("&a", "*a", "<<", "!!binary", "? ", "- ", "|", "---", "%", "#", "\0", "\x1b", "\ufeff"),
    *('"\\ud800"', '"\\0"', "/**", "*", "/", "\n", "\t", "  ", ",", ";", ":", '"', "'", "[" * 2000),
)
_PIECE = re.compile(r'-?\d+\.?\d*|"[^"\n]*"|\w+|\s+|.', re.DOTALL)


def mutants(texts, count):
    """Yield texts with a few pieces replaced, dropped, repeated or moved."""
    chance, long_s = random.Random(len(texts[0])), float(os.environ.get("LOS_RELAY_FUZZ_S", "0"))
    split, end_s = [_PIECE.findall(text) for text in texts], time.monotonic() + long_s
    for number in itertools.count():
        if number >= count and time.monotonic() > end_s:
            print(f"{number} cases")  # noqa: T201
            return
        pieces = list(chance.choice(split))
        for _ in range(chance.choice((1, 1, 1, 2, 3, 6))):
            _damage(pieces, chance)
        yield "".join(pieces)


def _damage(pieces, chance):
    at, roll = chance.randrange(len(pieces)), chance.random()
    values = [n for n, piece in enumerate(pieces) if piece[-1:].isdigit() or piece[:1] == '"']
    if roll < 0.5 and values:
        pieces[chance.choice(values)] = chance.choice(_WORDS)
    elif roll < 0.65:
        pieces.insert(at, chance.choice(_WORDS))
    elif roll < 0.8:
        pieces[at] = chance.choice(pieces)
    elif roll < 0.9:
        pieces[at : at + chance.randint(1, 12)] = [""]
    else:
        pieces[at:at] = pieces[at : at + chance.randint(1, 30)]


def outcomes(parse, cases, refusal):
    """Return how many cases gave a value, and how many were refused. Nothing else may happen."""
    taken = refused = 0
    for case in cases:
        try:
            parse(case)
            taken += 1
        except refusal:  # noqa: PERF203
            refused += 1
        except BaseException as error:
            raise AssertionError(f"{error!r:.200} on {case!r:.3000}") from error
    return taken, refused
