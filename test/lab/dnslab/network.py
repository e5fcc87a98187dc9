"""Brings the hierarchy up inside the namespace, and counts or drops the traffic to it."""

from __future__ import annotations

import json
import os
import socket
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dns.exception
import dns.message
import dns.query
import dns.rcode

from . import zones
from .system import Process, isolate, require_isolation, run, spawn

LISTEN, DNS_PORT, TLS_PORT = "127.0.0.1", 53, 853

_NSD = """\
server:
  username: ""
  chroot: ""
  pidfile: ""
  xfrdfile: ""
  database: ""
  zonelistfile: "{scratch}/{instance}.list"
  xfrdir: "{scratch}"
  zonesdir: "{data}/zones"
  server-count: 1
  tcp-count: 1000
  ip-freebind: yes
  minimal-responses: yes
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
{addresses}remote-control:
  control-enable: no
"""


@dataclass(frozen=True)
class Lab:
    data: Path  # the build
    scratch: Path  # removed at the end
    resolver_core: int | None
    load_core: int | None  # for the load generator and the name servers
    scale: float  # below 1, the long workloads shrink

    def scaled(self, count: int) -> int:
        return max(round(count * self.scale), 1)

    def folder(self, prefix: str) -> Path:
        return Path(tempfile.mkdtemp(prefix=prefix + "-", dir=self.scratch))


@contextmanager
def start(data: Path, pin: bool = False, scale: float = 1) -> Iterator[Lab]:
    """Enters a new network namespace and serves the hierarchy in it."""
    isolate()
    # The servers' addresses are routed to lo but not assigned to it, since some resolvers
    # decline to query an address that they find on one of their own interfaces.
    script = f"""link set lo up
        address add {zones.SOURCE4}/32 dev lo
        address add {zones.SOURCE6}/128 dev lo nodad
        route add local {zones.NETWORK4} dev lo src {zones.SOURCE4}
        route add local {zones.SUBSCRIBERS} dev lo
        route add local {zones.NETWORK6} dev lo
    """
    run("ip", "-batch", "-", stdin=script.strip() + "\n")
    Path("/proc/sys/net/ipv6/ip_nonlocal_bind").write_text("1")  # in this namespace alone
    cores = sorted(os.sched_getaffinity(0))
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sotto-lab-")))
        lab = Lab(data, scratch, cores[-1] if pin else None, cores[0] if pin else None, scale)
        if lab.load_core is not None:
            os.sched_setaffinity(0, {lab.load_core})
        stack.enter_context(socket.create_server((zones.SILENT_ADDRESS, DNS_PORT)))
        stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind((zones.SILENT_ADDRESS, DNS_PORT))

        started = []
        for instance, addresses in zones.instances().items():
            served = [zone for zone in zones.hierarchy().values() if zone.instance == instance]
            listen = "".join(f"  ip-address: {address}\n" for address in addresses)
            config = scratch / f"nsd-{instance}.conf"
            config.write_text(
                _NSD.format(scratch=scratch, data=data, instance=instance, addresses=listen)
                + "".join(f'zone:\n  name: "{z.name}"\n  zonefile: "{z.stem}.zone"\n' for z in served)
            )
            nsd = stack.enter_context(spawn(["nsd", "-d", "-c", config], config.with_suffix(".log")))
            started.append((nsd, addresses[0], served[-1].name))
        for nsd, address, name in started:
            await_answer(nsd, address, name)
            if "error" in nsd.log.read_text():
                raise nsd.failure("reported errors")
        yield lab


def await_answer(process: Process, address: str, name: str, port: int = DNS_PORT) -> None:
    """Waits until a server that has just started answers a SOA query."""
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        process.require_alive()
        with suppress(dns.exception.DNSException, OSError):
            reply = dns.query.udp(dns.message.make_query(name, "SOA"), address, 0.2, port)
            if reply.rcode() == dns.rcode.NOERROR:
                return
        time.sleep(0.05)
    raise process.failure("gave no answer within 30 s")


@contextmanager
def _table(name: str, rules: list[str], priority: int = 0) -> Iterator[None]:
    # On the input hook, a dropped packet is lost silently; on output the sender would be told.
    require_isolation()
    chain = "\n".join([f"type filter hook input priority {priority};", *rules])
    run("nft", "-f", "-", stdin=f"table inet {name} {{\nchain input {{\n{chain}\n}}\n}}\n")
    try:
        yield
    finally:
        run("nft", "delete", "table", "inet", name)


_UPSTREAM = (f"ip daddr {zones.NETWORK4}", f"ip6 daddr {zones.NETWORK6}")

# An envelope asks for LABEL.dnsenc.arpa., where LABEL has 16 letters and follows the UDP and DNS headers.
# The test stops early in the name, since it passes over any packet that is too short for it.
_NO_ENVELOPE = f"@th,{8 * (8 + 12 + 17)},24 != 0x06{b'dn'.hex()}"


def _servers_of(zone: str) -> list[str]:
    addresses = [a for server in zones.hierarchy()[zone].ns.values() for a in server.addresses]
    return [f"{'ip6' if ':' in a else 'ip'} daddr {a}" for a in addresses]


def _counted(table: str) -> int:
    items = json.loads(run("nft", "-j", "list", "table", "inet", table))["nftables"]
    actions = [action for item in items if "rule" in item for action in item["rule"]["expr"]]
    return sum(action["counter"]["packets"] for action in actions if "counter" in action)


@contextmanager
def upstream_counter(port: int = DNS_PORT, unsealed: bool = False, but: str = "") -> Iterator[Callable[[], int]]:
    """Yields a function that tells how many queries went to a port of the hierarchy so far, dropped or not.

    With unsealed, those that came by UDP in an envelope are left out. So are those to the servers of the zone in but.
    """
    kinds = (f"udp dport {port} {_NO_ENVELOPE if unsealed else ''}", f"tcp dport {port} tcp flags & psh == psh")
    spared = [f"{to} accept" for to in _servers_of(but)] if but else []
    with _table("tally", spared + [f"{to} {kind} counter" for to in _UPSTREAM for kind in kinds], priority=-1):
        yield partial(_counted, "tally")


@contextmanager
def queued() -> Iterator[Callable[[], int]]:
    """Hands the packets for the hierarchy's two ports to netfilter's queue 0. Yields a function that counts them."""
    ports = f"{DNS_PORT},{TLS_PORT}"
    counters = [f"{to} meta l4proto {{ udp, tcp }} th dport {{ {ports} }} counter" for to in _UPSTREAM]
    with _table("far", counters, priority=-1), ExitStack() as stack:
        # Some kernels have the queue for iptables and not for nftables.
        for tool, servers in ("iptables", zones.NETWORK4), ("ip6tables", zones.NETWORK6):
            for protocol in "udp", "tcp":
                rule = ("INPUT", "-d", servers, "-p", protocol, "-m", "multiport", "--dports", ports, "-j", "NFQUEUE")
                run(tool, "-A", *rule)
                stack.callback(run, tool, "-D", *rule)
        yield partial(_counted, "far")


@contextmanager
def steered(address: str) -> Iterator[None]:
    """Sends the load to a resolver on another loopback address, so that several can be kept running."""
    with _table("steer", [f"ip daddr {LISTEN} udp dport {DNS_PORT} ip daddr set {address}"]):
        yield


@contextmanager
def silenced(zone: str) -> Iterator[None]:
    """Drops everything sent to a zone's servers."""
    with _table("silence", [f"{to} th dport 53 drop" for to in _servers_of(zone)]):
        yield


@contextmanager
def lossy(percent: int) -> Iterator[None]:
    """Drops a share of the packets sent to the hierarchy."""
    with _table("loss", [f"{to} th dport 53 numgen random mod 100 < {percent} drop" for to in _UPSTREAM]):
        yield
