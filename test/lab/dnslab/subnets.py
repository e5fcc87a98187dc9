"""The cached path with client subnets on: for other names, and for answers that are for one /24 each."""

from __future__ import annotations

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from . import load, zones
from .bench import HOT_HOSTS, PASSES, SECONDS, measure
from .network import DNS_PORT, Lab
from .report import Figures, Round, Series, interleave
from .resolvers import Resolver

ZONE, SERVER, ANSWER = "cdn.big.", "198.18.9.3", "198.19.0.1"
NAMES = 39  # shares no factor with the 256 subnets, so the stream meets each pair: some 10,000 answers
SETTINGS = (
    f"access.allow=[loopback, {zones.SUBSCRIBERS}]",
    f"forward=[{{zone: {ZONE}, to: [{SERVER}], recursive: false, validate: false}}]",
)


def run(lab: Lab, resolvers: list[Resolver], rounds: int) -> list[Series]:
    hot = zones.host_questions(HOT_HOSTS)
    scoped = [zones.Question(f"edge{n % NAMES}.{ZONE}", ANSWER, False) for n in range(NAMES * 256)]
    entrants: list[tuple[Series, Round]] = []
    for sotto in (resolver for resolver in resolvers if resolver.name == "sotto"):
        off = sotto.having(*SETTINGS)
        on = off.having(f"client-subnet.zones={ZONE}")
        for variant, resolver, questions in (("scoped", on, scoped), ("others", on, hot), ("off", off, hot)):
            entrants.append((Series(sotto, variant), partial(_round, lab, resolver, questions)))
    with _content_network():
        return interleave(entrants, rounds)


def _round(lab: Lab, resolver: Resolver, questions: list[zones.Question]) -> Figures:
    def ask(seconds: float, passes: int) -> load.Outcome:
        with load.udp_stream(lab, questions, seconds, passes, subscribers=True) as outcome:
            return outcome()

    with resolver.start(lab) as process:
        ask(20, 3)
        return measure(process, lambda: ask(SECONDS, PASSES))[1]


@contextmanager
def _content_network() -> Iterator[None]:
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind((SERVER, DNS_PORT))
        server.settimeout(0.1)
        stop = threading.Event()

        def serve() -> None:
            while not stop.is_set():
                with suppress(TimeoutError):
                    query, client = server.recvfrom(1500)
                    server.sendto(_tailor(query), client)

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def _tailor(query: bytes) -> bytes:
    """Answers with one address, and a scope of 24 for an IPv4 /24. dnspython would be too slow to fill the cache."""
    question_end = query.index(0, 12) + 5
    record = b"\xc0\x0c\0\x01\0\x01\0\0\x0e\x10\0\x04" + socket.inet_aton(ANSWER)
    subnet = b"\0\x08\0\x07\0\x01\x18"  # the option as far as its scope
    opt = query[question_end:].replace(subnet + b"\0", subnet + b"\x18", 1)
    return query[:2] + b"\x84\0\0\x01\0\x01\0\0" + query[10:question_end] + record + opt
