"""The plain workloads. Each round starts the resolver afresh and returns named figures."""

from __future__ import annotations

import time
from collections.abc import Callable

from . import load, zones
from .network import Lab, upstream_counter
from .report import MIB, Figures
from .resolvers import KINDS, Resolver
from .system import Process

SECONDS = 3  # of each timed stream
PASSES = 2000  # over the cached names, at most
HOT_HOSTS, COLD_HOSTS = range(5), range(10)  # of each zone


def numbered(number: int) -> zones.Question:
    """One of the endless names that a wildcard answers."""
    return zones.Question(f"{number:012x}.{zones.BUSY}", "198.19.0.1", False)


def measure(process: Process, stream: Callable[[], load.Outcome]) -> tuple[load.Outcome, Figures]:
    before = process.cpu_seconds()
    outcome = stream()
    cpu = max(process.cpu_seconds() - before, 0.01)
    return outcome, {
        "per_cpu_second": outcome.good / cpu,
        "per_second": outcome.good / outcome.seconds,
        "failed": outcome.sent - outcome.good,
        "resolver_cpu_pct": 100 * cpu / outcome.seconds,
        "generator_cpu_pct": 100 * outcome.cpu_seconds / outcome.seconds,
    }


def cached(transport: str, lab: Lab, resolver: Resolver) -> Figures | None:
    echo = resolver.name == "echo"
    if (echo and transport != "udp") or (transport == "dot" and not KINDS[resolver.name].serves_tls):
        return None
    questions = zones.host_questions(HOT_HOSTS)
    with resolver.start(lab, tls=transport == "dot") as process:
        load.udp(lab, questions, 15, check=not echo)
        load.udp(lab, questions, 5, passes=2, check=not echo)
        if transport == "udp":
            return measure(process, lambda: load.udp(lab, questions, SECONDS, PASSES, check=not echo))[1]
        return measure(process, lambda: load.dnsperf(lab, questions, SECONDS, PASSES, transport))[1]


def cold(lab: Lab, resolver: Resolver) -> Figures | None:
    if resolver.name == "echo":
        return None
    with resolver.start(lab) as process, upstream_counter() as upstream:
        figures, sent = ask_cold(lab, process, zones.host_questions(COLD_HOSTS))
        return figures | {"upstream_per_query": upstream() / sent}


def ask_cold(lab: Lab, process: Process, questions: list[zones.Question]) -> tuple[Figures, int]:
    """Asks each question once, and also returns how many there was time to send."""
    outcome, figures = measure(process, lambda: load.udp(lab, questions, 20))
    return figures | {"failed": len(questions) - outcome.good}, outcome.sent


def memory(lab: Lab, resolver: Resolver) -> Figures | None:
    if resolver.name == "echo":
        return None
    questions = zones.host_questions(range(zones.HOSTS_PER_ZONE))
    with resolver.start(lab) as process, upstream_counter() as upstream:
        idle = process.memory()
        outcome, figures = measure(process, lambda: load.udp(lab, questions, 60))
        peak = process.memory("VmHWM")
        time.sleep(1)
        full, before = process.memory(), upstream()
        load.udp(lab, questions[::20], 5)  # a cache that forgot names would look small
        return {
            "bytes_per_name": (full - idle) / max(outcome.good, 1),
            "peak_bytes_per_name": (peak - idle) / max(outcome.good, 1),
            "idle_rss_mib": idle / MIB,
            "full_rss_mib": full / MIB,
            "failed": len(questions) - outcome.good,
            "upstream_on_repeat": upstream() - before,
            "per_cpu_second": figures["per_cpu_second"],
        }


def nxdomain(zone: str, lab: Lab, resolver: Resolver) -> Figures | None:
    if resolver.name == "echo":
        return None
    questions = zones.random_questions(zone, 300_000)
    with resolver.start(lab) as process, upstream_counter() as upstream:
        outcome, figures = measure(process, lambda: load.udp(lab, questions, SECONDS))
        return figures | {"sent": outcome.sent, "upstream": upstream(), "rss_mib": process.memory() / MIB}
