"""Mangled input gives a clear error or a rules file that can be applied, and nothing else."""

import json
import os
import random
import re
from collections import Counter

import pytest

from service.converters import emqx, mosquitto
from service.converters.source import BadSource, Source
from tests.converters.mqtt import random_files
from tests.converters.mqtt.asking import InMemory
from tests.converters.mqtt.naive_emqx import erlang
from tests.harness.searches import share

SEEDS = range(int(os.environ.get("FILES", share(80))))
BITS = [
    *(it.encode() for it in "{}[]\"'\\,.:/+#$%\n\t\0\x01 é\u2028"),
    *(b"\xff", b"${", b"%u", b"<<", b"null", b"1e999", b"-1", rb"\ud800", rb"\x{", b"user:", b",yam", b"$share/"),
    b"x" * 2_000,
    b"a/" * 70,
]
FORMATS = {
    "acl_file": (mosquitto.convert, lambda rng: random_files.acl_file(rng)[0]),
    "dynamic security": (mosquitto.convert, lambda rng: json.dumps(random_files.security_file(rng)[0], indent=1)),
    "acl.conf": (
        emqx.convert,
        lambda rng: "".join(f"{erlang(it)}.\n" for it in random_files.acl_conf(rng, rng.choice([4, 5]))[0][:4]),
    ),
}


def mangled(rng, raw):
    for _ in range(rng.randint(1, 2)):
        words = [it.span() for it in re.finditer(rb"\w+", raw)] or [(0, 0)]
        at = rng.randrange(len(raw) + 1)
        start, end = rng.choice([(at, at), (at, at + rng.randint(1, 9)), (at, len(raw)), *rng.choices(words, k=4)])
        raw = raw[:start] + rng.choice([b"", raw[slice(*rng.choice(words))], *rng.choices(BITS, k=3)]) + raw[end:]
    return raw


@pytest.mark.parametrize("name", FORMATS)
def test_mangled_files(name):
    convert, sample = FORMATS[name]
    seen = Counter()
    for seed in SEEDS:
        rng = random.Random(seed)
        raw = mangled(rng, sample(rng).encode())
        try:
            InMemory(convert(Source.decoded("file", raw)))
            seen["converted"] += 1
        except BadSource as error:
            assert re.fullmatch(r"file(:[1-9]\d*:[1-9]\d*:| is) [^\n]{10,400}", str(error)), (seed, error)
            seen["refused"] += 1
    assert min(seen["converted"], seen["refused"]) >= len(SEEDS) / 10, seen
