"""Puts the servers at a distance: netfilter hands over each packet for them, and it is held for the round trip."""

from __future__ import annotations

import heapq
import math
import multiprocessing
import random
import select
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

from . import LabError, network, zones

NEAREST, FARTHEST = 0.008, 0.250  # round trips, in seconds

# From linux/netlink.h, linux/netfilter/nfnetlink_queue.h and asm/socket.h.
_NETLINK_NETFILTER, _QUEUE_SUBSYSTEM, _REQUEST, _SO_RCVBUFFORCE = 12, 3, 1, 33
_PACKET, _VERDICT, _CONFIG = 0, 1, 2  # messages
_COMMAND, _PARAMETERS, _MOST_QUEUED = 1, 2, 3  # attributes of _CONFIG
_PACKET_HEADER, _VERDICT_HEADER, _PAYLOAD = 1, 2, 10  # and of the others
_BIND, _COPY_PACKET, _DROP, _ACCEPT = 1, 2, 0, 1


@dataclass(frozen=True)
class Paths:
    """What lies between the resolver and each server. It all follows from the seed."""

    seed: int
    loss: float = 0  # the share of packets
    dead_share: float = 0  # of servers; at most a half

    def round_trip(self, address: str) -> float:
        draw = random.Random(f"{self.seed} {address}")
        return math.exp(draw.uniform(math.log(NEAREST), math.log(FARTHEST)))

    @cached_property
    def dead(self) -> frozenset[str]:
        """The addresses of the servers that never answer. Servers come in pairs, and no pair loses both."""
        addresses: set[str] = set()
        for pair in {tuple(zone.ns.values()) for zone in zones.hierarchy().values() if len(zone.ns) == 2}:
            draw = random.Random(f"{self.seed} dead {pair[0].addresses}")
            if draw.random() < 2 * self.dead_share:
                addresses.update(draw.choice(pair).addresses)
        return frozenset(addresses)

    def nearest(self, zone: str) -> float:
        """The shortest round trip to a live server of a zone."""
        servers = zones.hierarchy()[zone].ns.values()
        return min(self.round_trip(a) for server in servers for a in server.addresses if a not in self.dead)


class _Queue:
    """Netfilter's queue 0."""

    def __init__(self) -> None:
        self.link = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_NETFILTER)
        self.link.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 24)
        self._send(_CONFIG, _COMMAND, struct.pack("!BxH", _BIND, 0))
        self._send(_CONFIG, _PARAMETERS, struct.pack("!IB", 40, _COPY_PACKET))  # enough for an IP header
        self._send(_CONFIG, _MOST_QUEUED, struct.pack("!I", 65536))

    def _send(self, message: int, attribute: int, value: bytes) -> None:
        body = bytes(4) + struct.pack("HH", 4 + len(value), attribute) + value + bytes(-len(value) % 4)
        self.link.send(struct.pack("IHHII", 16 + len(body), _QUEUE_SUBSYSTEM << 8 | message, _REQUEST, 0, 0) + body)

    def receive(self) -> tuple[bytes, str]:
        """The next packet's number and destination."""
        data, offset, attributes = self.link.recv(65536), 20, {}
        if struct.unpack_from("H", data, 4)[0] != _QUEUE_SUBSYSTEM << 8 | _PACKET:
            raise LabError("netfilter's queue reports an error")
        while offset + 4 <= len(data):
            size, attribute = struct.unpack_from("HH", data, offset)
            attributes[attribute] = data[offset + 4 : offset + size]
            offset += size + -size % 4
        ip = attributes[_PAYLOAD]
        family, destination = (socket.AF_INET, ip[16:20]) if ip[0] >> 4 == 4 else (socket.AF_INET6, ip[24:40])
        return attributes[_PACKET_HEADER][:4], socket.inet_ntop(family, destination)

    def release(self, number: bytes, verdict: int) -> None:
        self._send(_VERDICT, _VERDICT_HEADER, struct.pack("!I", verdict) + number)


def _hold(queue: _Queue, paths: Paths) -> None:
    held: list[tuple[float, bytes]] = []  # a heap, by when each is due
    chance = random.Random(paths.seed)
    while True:
        while held and held[0][0] <= time.monotonic():
            queue.release(heapq.heappop(held)[1], _ACCEPT)
        if not select.select([queue.link], [], [], max(held[0][0] - time.monotonic(), 0) if held else None)[0]:
            continue
        number, destination = queue.receive()
        if destination in paths.dead or chance.random() < paths.loss:
            queue.release(number, _DROP)
        else:
            heapq.heappush(held, (time.monotonic() + paths.round_trip(destination), number))


@contextmanager
def imposed(paths: Paths) -> Iterator[Callable[[], int]]:
    """Yields a function that tells how many packets have gone to ports 53 and 853 of the servers, lost or not."""
    try:
        queue = _Queue()
    except OSError as error:
        raise LabError(f"cannot open netfilter's queue ({error.strerror}); it takes root") from None
    holder = multiprocessing.get_context("fork").Process(target=_hold, args=(queue, paths), daemon=True)
    with queue.link:
        holder.start()
    try:
        with network.queued() as packets:
            yield packets
        if not holder.is_alive():
            raise LabError("the process that holds the packets has ended")
    finally:
        holder.kill()
        holder.join()
