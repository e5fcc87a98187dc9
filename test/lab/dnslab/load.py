"""Runs the load generators: load.c for UDP, dnsperf for TCP and TLS, and dnspython for a query at a time."""

from __future__ import annotations

import json
import re
import resource
import ssl
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import dns.exception
import dns.message
import dns.query

from .network import DNS_PORT, LISTEN, TLS_PORT, Lab
from .system import Argument, spawn
from .zones import Question

WINDOW = 128  # fits the default receive buffer of a UDP socket


@dataclass(frozen=True)
class Outcome:
    sent: int
    good: int
    wrong: int
    lost: int
    seconds: float
    cpu_seconds: float  # of the generator
    p50_ms: float = 0
    p99_ms: float = 0


@contextmanager
def udp_stream(
    lab: Lab,
    questions: Sequence[Question],
    seconds: float,
    passes: int = 1,
    rate: int = 0,
    timeout: float = 3,
    check: bool = True,
    subscribers: bool = False,
) -> Iterator[Callable[[], Outcome]]:
    """Starts a stream of queries, and yields a function that waits for its outcome.

    With a rate the stream keeps its pace whatever the resolver does. Without one it keeps WINDOW
    queries open.
    """
    folder = lab.folder("load")
    path = folder / "questions"
    path.write_text("".join(f"{q.name} {q.address or '-'} {q.secure:d}\n" for q in questions))
    command: list[Argument] = [lab.data / "bin/load", path, len(questions) * passes, seconds]
    command += [60000 if rate else WINDOW, rate, timeout, int(check), int(subscribers)]
    with spawn(command, folder / "load.log", lab.load_core) as process:
        yield lambda: Outcome(**json.loads(process.output(seconds + timeout + 10)))
    path.unlink()


def udp(lab: Lab, questions: Sequence[Question], seconds: float, passes: int = 1, check: bool = True) -> Outcome:
    with udp_stream(lab, questions, seconds, passes, check=check) as outcome:
        return outcome()


def paced(lab: Lab, questions: Sequence[Question], seconds: float, rate: int, passes: int = 1) -> Outcome:
    with udp_stream(lab, questions, seconds, passes, rate) as outcome:
        return outcome()


def ask(question: Question, transport: str, timeout: float) -> bool:
    """Whether one query, from a new socket, gets the right address in time."""
    query = dns.message.make_query(question.name, "A")
    with suppress(dns.exception.DNSException, OSError, EOFError):
        if transport == "tls":
            reply = dns.query.tls(query, LISTEN, timeout, TLS_PORT, ssl_context=_trusting())
        elif transport == "tcp":
            reply = dns.query.tcp(query, LISTEN, timeout, DNS_PORT)
        else:
            reply = dns.query.udp(query, LISTEN, timeout, DNS_PORT)
        return any(str(item) == question.address for rrset in reply.answer for item in rrset)
    return False


def _trusting() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # the lab's certificate is self-signed
    return context


def connections(
    questions: Sequence[Question], seconds: float, rate: int, timeout: float, transport: str = "tcp"
) -> tuple[int, int]:
    """Asks each question on a new connection. Returns how many there was time to ask, and how many were answered."""
    asked = answered = 0
    deadline = time.monotonic() + seconds
    for question in questions:
        asked += 1
        answered += ask(question, transport, timeout)
        time.sleep(1 / rate)
        if time.monotonic() > deadline:
            break
    return asked, answered


def dnsperf(lab: Lab, questions: Sequence[Question], seconds: float, passes: int, mode: str) -> Outcome:
    """Pipelines queries over eight connections. Only the rcode of the answers is checked."""
    folder = lab.folder("dnsperf")
    (folder / "questions").write_text("".join(f"{q.name} A\n" for q in questions))
    command: list[Argument] = ["dnsperf", "-m", mode, "-s", LISTEN, "-d", "questions", "-e"]
    command += ["-c", 8, "-q", WINDOW, "-t", 2, "-l", seconds, "-n", passes]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with spawn(command, folder / "dnsperf.log", lab.load_core) as process:
        report = process.output(seconds + 15)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)

    def figure(label: str) -> float:
        found = re.search(re.escape(label) + r" +([\d.]+)", report)
        return float(found[1]) if found else 0

    sent, answered, good = (int(figure(s)) for s in ("Queries sent:", "Queries completed:", "NOERROR"))
    if not sent:
        raise process.failure("sent nothing")
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Outcome(sent, good, answered - good, sent - answered, figure("Run time (s):"), cpu)
