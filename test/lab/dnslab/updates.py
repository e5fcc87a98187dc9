"""What one dynamic update costs in a zone of a million records."""

from __future__ import annotations

import json
import os
import signal
import socket
import statistics
import struct
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from . import LabError, bigzones, system
from .loading import RECORDS
from .network import DNS_PORT, LISTEN, await_answer
from .report import MIB, number
from .verdicts import Verdict

UPDATES = 200
TARGET_MS = 50


def run(binary: str, scale: float) -> list[Verdict]:
    system.isolate()
    system.run("ip", "link", "set", "lo", "up")
    with tempfile.TemporaryDirectory() as folder:
        return list(_measure(Path(folder), system.find(binary), scale))


def _measure(folder: Path, sotto: str, scale: float) -> Iterator[Verdict]:
    """Each time runs from the request to its acknowledgement, so it includes the flush to disk."""
    bigzones.write(folder / "zone", "delegations", int(RECORDS * scale))
    os.sync()
    zone = {"name": bigzones.ORIGIN, "file": "zone", "update": {"allow": "loopback"}}
    (folder / "auth.yaml").write_text(json.dumps({"listen": {"dns": f"{LISTEN}:{DNS_PORT}"}, "zones": [zone]}))
    with system.spawn([sotto, "auth", "-c", "auth.yaml"], folder / "auth.log") as process:
        await_answer(process, LISTEN, bigzones.ORIGIN)
        loaded = process.memory("VmHWM")
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as client:
            client.settimeout(60)
            client.connect((LISTEN, DNS_PORT))
            times = [_milliseconds(lambda: _update(client)) for _ in range(UPDATES)]
        peak = process.memory("VmHWM")
        process.child.send_signal(signal.SIGTERM)
        stop = _milliseconds(lambda: process.output(60))
    folded = "zone file written" in process.log.read_text()
    flush = statistics.median(_milliseconds(lambda: _append(folder / "probe")) for _ in range(UPDATES))
    flaw = "" if scale == 1 else "scaled down"
    for measure, value, target, basis in (
        ("median, ms", statistics.median(times), TARGET_MS, f"a bare append and flush takes {number(flush)}"),
        ("slowest, ms", max(times), TARGET_MS, f"of {UPDATES}"),
        ("peak MiB, over the load's", peak / loaded, None, f"{number(peak / MIB)} against {number(loaded / MIB)}"),
        ("stop, seconds", stop / 1000, None, "with the zone file written" if folded else "without the zone file"),
    ):
        yield Verdict("update", measure, value, "≤", target, basis, flaw)


def _milliseconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return (time.perf_counter() - start) * 1000


def _update(client: socket.socket) -> None:
    """Delegates a new name."""
    origin = b"".join(bytes([len(label)]) + label for label in bigzones.ORIGIN.encode().split(b"."))
    server = b"\3ns1" + origin
    record = b"\20" + os.urandom(8).hex().encode() + origin + struct.pack("!HHIH", 2, 1, 3600, len(server)) + server
    client.send(struct.pack("!6H", 1, 5 << 11, 1, 0, 1, 0) + origin + struct.pack("!HH", 6, 1) + record)
    if rcode := client.recv(512)[3] & 15:
        raise LabError(f"an update got rcode {rcode}")


def _append(path: Path) -> None:
    with open(path, "ab", buffering=0) as file:
        file.write(bytes(200))
        os.fsync(file.fileno())
