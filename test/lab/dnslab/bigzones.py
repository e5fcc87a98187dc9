"""Zones of a real size, in the shapes that operators have. Each is the same on every run."""

from __future__ import annotations

import base64
import itertools
import random
from collections.abc import Iterator
from pathlib import Path

ORIGIN = "big.test."
APEX = f"$ORIGIN {ORIGIN}\n$TTL 3600\n@ SOA ns1 hostmaster 1 3600 600 86400 300\n@ NS ns1\nns1 A 192.0.2.1\n"


def label(rng: random.Random, n: int) -> str:
    return "".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=rng.randint(4, 10))) + str(n)


def address(n: int) -> str:
    return f"10.{n >> 16 & 255}.{n >> 8 & 255}.{n & 255}"


def delegations(rng: random.Random) -> Iterator[str]:
    """A registry's zone: two servers for each child, glue for a tenth and a DS record for a quarter."""
    for n in itertools.count():
        name = label(rng, n)
        home = f"{name}.{ORIGIN}" if n % 10 == 0 else f"provider{rng.randrange(2000)}.example."
        for i in (1, 2):
            yield f"{name} 86400 IN NS ns{i}.{home}"
        if n % 4 == 0:
            yield f"{name} 86400 IN DS {n & 0xFFFF} 13 2 {rng.randbytes(32).hex()}"
        if n % 10 == 0:
            yield f"ns1.{name} 86400 IN A {address(n)}"
            yield f"ns2.{name} 86400 IN AAAA 2001:db8::{n >> 16:x}:{n & 0xFFFF:x}"


def signed(rng: random.Random) -> Iterator[str]:
    """Hosts with NSEC records and signatures. The signatures are random bytes, which loading does not check."""
    for n in itertools.count():
        name = f"host{n:07}.{ORIGIN}"
        for rrtype, data in (("A", address(n)), ("NSEC", f"host{n + 1:07}.{ORIGIN} A RRSIG NSEC")):
            signature = base64.b64encode(rng.randbytes(64)).decode()
            yield f"{name}\t3600\tIN\t{rrtype}\t{data}"
            yield f"{name}\t3600\tIN\tRRSIG\t{rrtype} 13 3 3600 20370101000000 20260101000000 4711 {ORIGIN} {signature}"


def hosts(rng: random.Random) -> Iterator[str]:
    """One record for each name, most of them addresses."""
    for n in itertools.count():
        data = {0: f'TXT "v=spf1 ip4:{address(n)} -all"', 1: f"MX 10 mail{n % 100}", 2: f"CNAME www{n % 1000}"}
        yield f"{label(rng, n)} IN {data.get(n % 20) or 'A ' + address(n)}"


def policy(rng: random.Random) -> Iterator[str]:
    """A response policy zone that blocks names and all below them."""
    for n in itertools.count():
        name = label(rng, n) + rng.choice((".example", ".cdn.example", ".invalid"))
        yield f"{name} CNAME ."
        yield f"*.{name} CNAME ."


SHAPES = {shape.__name__: shape for shape in (delegations, signed, hosts, policy)}


def write(path: Path, shape: str, records: int) -> None:
    with open(path, "w") as file:
        file.write(APEX)
        file.writelines(line + "\n" for line in itertools.islice(SHAPES[shape](random.Random(1)), records))
