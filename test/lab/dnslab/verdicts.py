"""sotto's targets under stress."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from . import envelopes
from .report import markdown, number
from .targets import PEERS, Row

ANSWERED, P99 = "_answered_pct", "_p99_ms"
STREAMS = {
    "cached": "cached queries",
    "cold": "cold queries",
    "tcp": "TCP queries",
    "fresh": "sealed queries with new secrets",
    "remembered": "sealed queries with one secret",
    "after": "queries after it",
}


@dataclass(frozen=True)
class Verdict:
    scenario: str
    measure: str
    ours: float
    relation: Literal["≥", "≤"] = "≤"
    target: float | None = None
    basis: str = ""  # of the target
    flaw: str = ""  # why the figure proves nothing

    @property
    def result(self) -> str:
        if self.target is None:
            return ""
        if self.flaw:
            return f"void: {self.flaw}"
        return "met" if (self.ours >= self.target if self.relation == "≥" else self.ours <= self.target) else "missed"


def judge(scenarios: dict[str, list[Row]]) -> list[Verdict]:
    """The first sotto of each scenario is the one on trial."""
    found = []
    for rows in scenarios.values():
        if ours := next((row for row in rows if row.resolver == "sotto"), None):
            found.append(_answered(ours))
            if ours.scale == 1:  # a shorter run shows only whether queries are answered
                peers = [row for row in rows if row.resolver in PEERS]
                found += [*_overload(ours), *_latency(ours, peers), *_costs(ours, peers)]
    return found


def _least_answered(row: Row) -> tuple[float, str]:
    """The share answered of the stream that fared worst in any round, and its name."""
    shares = ((value, key) for figures in row.rounds for key, value in figures.items() if key.endswith(ANSWERED))
    value, key = min(shares)
    return value, STREAMS[key.removesuffix(ANSWERED)]


def _answered(ours: Row) -> Verdict:
    share, stream = _least_answered(ours)
    basis = f"the worst of {len(ours.rounds)} rounds" if len(ours.rounds) > 1 else ""
    measure = f"{'good queries' if share == 100 else stream} answered, %"
    verdict = Verdict(ours.workload, measure, share, "≥", 100, basis)
    if share == 100 and ours.median.get("flood_per_second", envelopes.FLOOD_RATE) < 0.9 * envelopes.FLOOD_RATE:
        return replace(verdict, flaw="the flood fell short")
    return verdict


def _latency(ours: Row, peers: list[Row]) -> Iterator[Verdict]:
    sound = [peer for peer in peers if _least_answered(peer)[0] == 100]
    for key in (key for key in ours.median if key.endswith(P99)):
        verdict = Verdict(ours.workload, f"99th percentile of {STREAMS[key.removesuffix(P99)]}, ms", ours.median[key])
        if sound:
            theirs, label = min((peer.median[key], peer.label) for peer in sound)
            yield replace(verdict, target=max(1.25 * theirs, theirs + 5), basis=f"{label}: {number(theirs)}")
        else:
            yield replace(verdict, basis="no peer answered all" if peers else "")


def _costs(ours: Row, peers: list[Row]) -> Iterator[Verdict]:
    if "upstream_per_cold" in ours.median:
        yield Verdict(ours.workload, "upstream queries for each cold one", ours.median["upstream_per_cold"], "≤", 2)
    verdict = Verdict(ours.workload, "peak memory, MiB", ours.median["peak_rss_mib"])
    if unbound := next((peer.median["peak_rss_mib"] for peer in peers if peer.resolver == "unbound"), None):
        verdict = replace(verdict, target=unbound + 32, basis=f"Unbound: {number(unbound)}")
    yield verdict


def _overload(ours: Row) -> Iterator[Verdict]:
    if "of_peak" not in (m := ours.median):
        return
    flaw = "the load fell short" if m["offered_of_peak"] < 1.9 else ""
    peak, shed = f"{number(m['peak_per_second'])} a second", f"{number(m['shed_pct'])}% shed"
    yield Verdict(ours.workload, "share of the peak rate kept", m["of_peak"], "≥", 0.8, peak, flaw)
    yield Verdict(ours.workload, "new names with no reply in a second, %", m["lost_pct"], "≤", 1, shed, flaw)
    yield Verdict(ours.workload, "recovery, ms", m["recovery_ms"], "≤", 1000, "", flaw)


def table(verdicts: list[Verdict]) -> str:
    rows = [
        ["scenario", "measure", "sotto", "target", "basis", "result"],
        ["---", "---", "--:", "--:", "---", "---"],
    ]
    for v in verdicts:
        target = "" if v.target is None else f"{v.relation} {number(v.target)}"
        rows.append([f"`{v.scenario}`", v.measure, number(v.ours), target, v.basis, v.result])
    return markdown(rows)
