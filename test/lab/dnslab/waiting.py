"""How long a client waits for new names when the servers are far away. Each round has a seed of its own."""

from __future__ import annotations

import itertools
import random
import select
import socket
import statistics
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import dns.flags
import dns.message
import dns.rdatatype

from . import LabError, distance, zones
from .distance import Paths
from .network import DNS_PORT, LISTEN, Lab
from .report import Figures, Series, interleave
from .resolvers import Resolver

NAMES, PER_SECOND = 300, 60
PATIENCE = 5  # seconds, after the last question
FAULTS = Paths(0, loss=0.02, dead_share=0.2)
ALIAS_EVERY = 3


def run(faulty: bool, lab: Lab, resolvers: list[Resolver], rounds: int) -> list[Series]:
    entrants = [resolver for resolver in resolvers if resolver.name != "echo"]
    return interleave([(Series(r), partial(_round, faulty, lab, r, itertools.count(1))) for r in entrants], rounds)


def _round(faulty: bool, lab: Lab, resolver: Resolver, seeds: Iterator[int]) -> Figures:
    seed = next(seeds)
    paths = replace(FAULTS, seed=seed) if faulty else Paths(seed)
    questions = random.Random(str(seed)).sample(zones.host_questions(range(1)), lab.scaled(NAMES))
    if faulty:
        questions[::ALIAS_EVERY] = [zones.alias_question(_parent(q.name)) for q in questions[::ALIAS_EVERY]]
    with distance.imposed(paths) as packets, resolver.start(lab):
        before = packets()
        waits = sorted(_browse(questions))
        sent = packets() - before
    if not waits:
        raise LabError("no answer was right")
    mean, floor = statistics.mean(waits), statistics.mean(_floor(paths, q.name) for q in questions)
    return {
        "of_floor": mean / floor,
        "floor_ms": 1000 * floor,
        "mean_ms": 1000 * mean,
        "median_ms": 1000 * statistics.median(waits),
        "p95_ms": 1000 * waits[int(0.95 * len(waits))],
        "failed": len(questions) - len(waits),
        "packets_per_name": sent / len(questions),
    }


def _parent(name: str) -> str:
    return name.partition(".")[2]


def _floor(paths: Paths, name: str) -> float:
    """A round trip to the nearest server of the top-level zone and one to the name's own, for each link of a chain."""
    zone = _parent(name)
    link = paths.nearest(_parent(zone)) + paths.nearest(zone)
    return link + _floor(paths, zones.alias_target(zone).name) if name.startswith(f"{zones.ALIAS}.") else link


def _browse(questions: list[zones.Question]) -> list[float]:
    """Asks each question once, at a steady rate, and returns the waits for those that are answered rightly."""
    queries = [dns.message.make_query(q.name, "A", want_dnssec=True, id=n).to_wire() for n, q in enumerate(questions)]
    asked: list[float] = []
    replies: list[tuple[bytes, float]] = []  # read afterwards, so as to delay no other
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.connect((LISTEN, DNS_PORT))
        start = time.monotonic()
        end = start + len(queries) / PER_SECOND + PATIENCE
        while len(replies) < len(queries) and (now := time.monotonic()) < end:
            due = start + len(asked) / PER_SECOND if len(asked) < len(queries) else end
            if now >= due:
                client.send(queries[len(asked)])
                asked.append(now)
            elif select.select([client], [], [], due - now)[0]:
                replies.append((client.recv(4096), time.monotonic()))
    parsed = ((dns.message.from_wire(wire), came) for wire, came in replies)
    return [came - asked[reply.id] for reply, came in parsed if _is_right(reply, questions[reply.id])]


def _is_right(reply: dns.message.Message, question: zones.Question) -> bool:
    addresses = [str(record) for rrset in reply.answer if rrset.rdtype == dns.rdatatype.A for record in rrset]
    return addresses == [question.address] and bool(reply.flags & dns.flags.AD) == question.secure
