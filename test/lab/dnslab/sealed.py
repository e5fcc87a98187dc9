"""What sealing costs a resolver and a name server."""

from __future__ import annotations

import json
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial

from . import authorities, sealload, zones
from .authorities import KEYED_PORT, KEYLESS_PORT, Key
from .bench import COLD_HOSTS, ask_cold
from .network import Lab, steered, upstream_counter
from .report import Figures, Round, Series, interleave
from .resolvers import Resolver
from .system import Process

PROBING_SECONDS = 60  # at most; sotto probes five of the 120 addresses a second

# With one core, sotto auth takes 2,000 new secrets at once and as many each second after that.
FRESH_BURST, FRESH_BURSTS = 1800, 2
REMEMBERED = 50_000
ZONE = "nsec.case."
QUESTION = zones.Question(f"www.{ZONE}", "198.19.0.1", True)


def resolving(lab: Lab, resolvers: list[Resolver], rounds: int) -> list[Series]:
    """The cold workload with upstream queries sealed, in clear text, and over TLS."""
    sottos = [resolver for resolver in resolvers if resolver.name == "sotto"]
    if not sottos:
        return []
    questions = zones.host_questions(COLD_HOSTS)
    questions = questions[: lab.scaled(len(questions))]
    with authorities.hierarchy(lab, sottos[0].binary), ExitStack() as stack:
        entrants: list[tuple[Series, Round]] = []
        for n, sotto in enumerate(sottos, 2):
            for variant, setting in (("sealed", "privacy.require=."), ("clear", "privacy.policy=off")):
                resolver = sotto.having(f"resolver.upstream-port={KEYED_PORT}", setting)
                entrants.append((Series(sotto, variant), partial(_restarted, lab, resolver, questions)))
            # A new process would finish the round before it had probed a tenth of the servers.
            address, resolver = f"127.0.0.{n}", sotto.having(f"resolver.upstream-port={KEYLESS_PORT}")
            process = stack.enter_context(resolver.start(lab, address=address))
            flushed = partial(_flushed, lab, resolver, process, address)
            _await_tls(lab, partial(flushed, zones.host_questions(range(1))))
            entrants.append((Series(sotto, "tls"), partial(flushed, questions)))
        results = interleave(entrants, rounds)
    return results


def _restarted(lab: Lab, resolver: Resolver, questions: list[zones.Question]) -> Figures:
    with resolver.start(lab) as process:
        return _cold(lab, resolver, process, KEYED_PORT, questions)


def _flushed(lab: Lab, resolver: Resolver, process: Process, address: str, questions: list[zones.Question]) -> Figures:
    resolver.control(process, "flush", "--all")
    with steered(address):
        return _cold(lab, resolver, process, KEYLESS_PORT, questions)


def _await_tls(lab: Lab, cold: partial[Figures]) -> None:
    deadline = time.monotonic() + PROBING_SECONDS * lab.scale
    while cold()["tls_pct"] < 99 and time.monotonic() < deadline:
        pass


def _cold(lab: Lab, resolver: Resolver, process: Process, port: int, questions: list[zones.Question]) -> Figures:
    def traffic() -> Counter[str]:
        return Counter(json.loads(resolver.control(process, "status"))["upstream"])

    # Only the resolver can count the queries inside TLS. Clear text is counted on the wire.
    before = traffic()
    with upstream_counter(port, unsealed=True) as unsealed:
        figures, asked = ask_cold(lab, process, questions)
        clear = unsealed()
    sent = traffic() - before
    total = max(sent.total(), 1)
    return figures | {
        "upstream_per_query": sent.total() / asked,
        "sealed_pct": 100 * sent["sealed"] / total,
        "tls_pct": 100 * sent["tls"] / total,
        "clear_on_wire": clear,
    }


def answering(lab: Lab, resolvers: list[Resolver], rounds: int) -> list[Series]:
    """Sealed queries straight to `sotto auth`, each with a new secret or all with the same."""
    sottos = [resolver for resolver in resolvers if resolver.name == "sotto"]
    if not sottos:
        return []
    key = Key.generate(sottos[0].binary, lab.folder("key") / "key.nsk")
    entrants: list[tuple[Series, Round]] = [
        (Series(sotto, variant), partial(_answer, lab, sotto, key, variant == "fresh"))
        for sotto in sottos
        for variant in ("fresh", "remembered")
    ]
    return interleave(entrants, rounds)


def _answer(lab: Lab, sotto: Resolver, key: Key, fresh: bool) -> Figures:
    sent = good = 0
    with authorities.in_resolvers_place(lab, sotto.binary, ZONE, key) as process:
        before = process.cpu_seconds()
        for burst in range(FRESH_BURSTS if fresh else 1):
            time.sleep(1 if burst else 0)
            with sealload.stream(lab, key, QUESTION, FRESH_BURST if fresh else REMEMBERED, fresh) as wait:
                outcome = wait()
            sent, good = sent + outcome.sent, good + outcome.good
        cpu = max(process.cpu_seconds() - before, 0.01)
    return {"per_cpu_second": good / cpu, "sent": sent, "failed": sent - good}
