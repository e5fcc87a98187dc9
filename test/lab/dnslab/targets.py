"""sotto's targets, each a ratio of two medians from one run."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from . import LabError
from .report import Figures, markdown, number

PEERS = {"unbound": "Unbound", "kresd": "Knot Resolver", "pdns": "PowerDNS Recursor", "bind": "BIND"}
RATE = "per_cpu_second"
MEASURES = {
    RATE: "answers a CPU second",
    "upstream_per_query": "upstream queries for each",
    "bytes_per_name": "bytes a name",
    "peak_bytes_per_name": "bytes a name at the peak",
    "hit_pct": "hit rate, %",
    "peak_rss_mib": "peak memory, MiB",
    "p99_ms": "99th percentile, ms",
    "of_floor": "mean wait over the floor",
    "mean_ms": "mean wait, ms",
    "p95_ms": "95th percentile, ms",
    "packets_per_name": "packets a name",
}
OF_BEST_PEER = {"hot": 1.7, "cold": 1.5, "nxdomain-signed": 2.0, "nxdomain-unsigned": 1.5, "tcp": 3.3, "dot": 2.1}
LIMITS: dict[str, Figures] = {
    "cold": {"upstream_per_query": 1.2},
    "memory": {"bytes_per_name": 200},
    "plain": {"of_floor": 1.8, "packets_per_name": 3.3},
}


@dataclass(frozen=True)
class Row:
    """A row of `lab bench`, `lab stress` or `lab wait`, given --json."""

    workload: str
    resolver: str
    settings: str
    variant: str
    scale: float
    median: Figures
    rounds: list[Figures]

    @property
    def label(self) -> str:
        return f"{PEERS.get(self.resolver, self.resolver)} {self.settings}".strip()

    def flaws(self) -> Iterator[str]:
        """Why its figures prove nothing."""
        if self.scale != 1:
            yield "scaled down"
        if self.resolver == "sotto" and self.median.get("failed", 0):
            yield "queries failed"
        if self.resolver == "sotto" and self.median.get("upstream_on_repeat", 0) >= 50:
            yield "names were forgotten"


@dataclass(frozen=True)
class Ratio:
    workload: str
    figure: str
    ours: float
    against: str
    theirs: float
    target: float | None
    flaws: tuple[str, ...]

    @property
    def value(self) -> float:
        return self.ours / self.theirs

    @property
    def more_is_better(self) -> bool:
        return self.figure in (RATE, "hit_pct")

    @property
    def verdict(self) -> str:
        if self.flaws:
            return "void: " + ", ".join(self.flaws)
        if self.target is None:
            return ""
        return "met" if (self.value >= self.target if self.more_is_better else self.value <= self.target) else "missed"


def parse(text: str | bytes) -> dict[str, list[Row]]:
    rows = [
        Row(r["workload"], r["resolver"], " ".join(r["settings"]), r["variant"], r["scale"], r["median"], r["rounds"])
        for r in json.loads(text)
    ]
    return {row.workload: [r for r in rows if r.workload == row.workload] for row in rows}


def read(files: list[Path]) -> dict[str, list[Row]]:
    """The rows of each workload. They all come from one file, since runs can't be compared."""
    workloads: dict[str, list[Row]] = {}
    for file in files:
        try:
            workloads |= parse(file.read_bytes())
        except OSError as error:
            raise LabError(f"{file}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise LabError(f"{file}: not the output of lab bench, stress or wait, given --json") from None
    return workloads


def ratios(workloads: dict[str, list[Row]]) -> list[Ratio]:
    return [ratio for rows in workloads.values() for ratio in _ratios(rows) if ratio.theirs > 0]


def _ratios(rows: list[Row]) -> Iterator[Ratio]:
    """The first sotto of a run is the one on trial."""
    sottos = [row for row in rows if row.resolver == "sotto"]
    if not sottos:
        return
    ours = sottos[0]
    yield from _against_peers(ours, rows)
    yield from _against_itself(ours, {row.variant: row for row in reversed(sottos)})
    for figure, limit in LIMITS.get(ours.workload, {}).items():
        yield _limit(ours, figure, "limit", limit)
    if ours.workload == "mixed":
        yield _limit(ours, "peak_rss_mib", "limit", 1.25 * ours.median["cache_mib"] + 48)
    if (headline := next(iter(ours.median))) in MEASURES:
        for other in (row for row in sottos[1:] if row.variant == ours.variant):
            yield _ratio(ours, headline, other, None)


def _against_peers(ours: Row, rows: list[Row]) -> Iterator[Ratio]:
    peers = [row for row in rows if row.resolver in PEERS]
    if peers and ours.workload in OF_BEST_PEER:
        yield _ratio(ours, RATE, max(peers, key=lambda row: row.median[RATE]), OF_BEST_PEER[ours.workload])
    if peers and ours.workload in ("plain", "faulty"):
        for figure in ("mean_ms", "p95_ms"):
            yield _ratio(ours, figure, min(peers, key=lambda row: row.median[figure]), 1)
    if peers and ours.workload == "memory":
        for figure in ("bytes_per_name", "peak_bytes_per_name"):
            yield _ratio(ours, figure, min(peers, key=lambda row: row.median[figure]), None)
    for row in rows:
        match ours.workload, row.resolver:
            case "hot", "echo":
                yield _ratio(ours, RATE, row, 0.9)
            case "front-udp" | "front-tcp", "dnsdist":
                yield _ratio(ours, RATE, row, 0.7)
            case "mixed", "unbound":
                label = f"Unbound in {row.median['rss_mib']:.0f} MiB"
                yield _ratio(ours, "hit_pct", row, 1, label, _unfairness(ours.median, row.median))


def _unfairness(sotto: Figures, unbound: Figures) -> str:
    if unbound["rss_mib"] < sotto["rss_mib"]:
        return "Unbound had less memory"
    if not math.isclose(sotto["per_second"], unbound["per_second"], rel_tol=0.05):
        return "the query rates differed"
    return ""


def _against_itself(ours: Row, variants: dict[str, Row]) -> Iterator[Ratio]:
    match ours.variant, variants:
        case "sealed", {"clear": clear, "tls": tls}:
            leak = "queries went in clear text" if ours.median["clear_on_wire"] else ""
            yield _ratio(ours, RATE, clear, 0.9, "clear text", leak)
            # The hundredth allows for retries. A query for each zone's key would add far more.
            yield _ratio(ours, "upstream_per_query", clear, 1.01, "clear text", leak)
            yield _ratio(ours, RATE, tls, None, f"{tls.median['tls_pct']:.0f}% over TLS", leak)
        case "fresh", {"remembered": remembered}:
            yield _ratio(ours, RATE, remembered, None, "a remembered secret")
        case "scoped", {"others": others, "off": off}:
            yield _ratio(ours, RATE, off, 0.5, "`hot`, for scoped answers")
            yield _ratio(others, RATE, off, 0.97, "`hot`, for other names")
        case "large", {"small": small}:
            yield _ratio(ours, RATE, small, 0.8, "a small cache")
            yield _ratio(ours, "p99_ms", small, 2, "a small cache")


def _ratio(ours: Row, figure: str, theirs: Row, target: float | None, label: str = "", flaw: str = "") -> Ratio:
    flaws = tuple(dict.fromkeys(filter(None, [*ours.flaws(), *theirs.flaws(), flaw])))
    against = label or theirs.label
    return Ratio(ours.workload, figure, ours.median[figure], against, theirs.median[figure], target, flaws)


def _limit(ours: Row, figure: str, label: str, limit: float) -> Ratio:
    return Ratio(ours.workload, figure, ours.median[figure], label, limit, 1, tuple(ours.flaws()))


def table(found: list[Ratio]) -> str:
    """A Markdown table."""
    rows = [
        ["workload", "measure", "sotto", "against", "its figure", "ratio", "target", "result"],
        ["---", "---", "--:", "---", "--:", "--:", "--:", "---"],
    ]
    for r in found:
        target = "" if r.target is None else f"{'≥' if r.more_is_better else '≤'} {r.target:g}"
        subject = [f"`{r.workload}`", MEASURES[r.figure], number(r.ours)]
        rows.append([*subject, r.against, number(r.theirs), f"{r.value:.2f}", target, r.verdict])
    return markdown(rows)
