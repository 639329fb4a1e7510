"""Requests to a port on loopback."""

import contextlib
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

from pictures import colour_of

RESERVATIONS = []


def free_port():
    """A closed port that the system gives to no other process, so that tests can run side by side.

    It stays bound until this process ends. A server that names it can still listen on it, since they all set
    SO_REUSEADDR.
    """
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind(("127.0.0.1", 0))
    RESERVATIONS.append(reservation)
    return reservation.getsockname()[1]


def eventually(probe, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"not within {seconds} s"
        time.sleep(0.03)
    return found


def together(count, action):
    """The results of `count` calls that start at once."""
    gate = threading.Barrier(count)
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda number: (gate.wait(), action(number))[1], range(count)))


class Visitor:
    def __init__(self, port):
        self.port = port

    def get(self, target, headers=None, method="GET"):
        with contextlib.closing(HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, target, headers={"Accept": "image/webp"} | (headers or {}))
            reply = connection.getresponse()
            reply.body = reply.read()
        reply.is_final = reply.getheader("x-fanlight", "").startswith("final")
        return reply

    def flood(self, cleanup, targets):
        """Sends each request on a connection of its own, and reads no answer."""
        for target in targets:
            connection = cleanup.enter_context(socket.create_connection(("127.0.0.1", self.port)))
            connection.sendall(f"GET {target} HTTP/1.1\r\nHost: a\r\n\r\n".encode())

    def sees(self, target):
        """The picture's colour, or else the status."""
        reply = self.get(target)
        return colour_of(reply.body) if reply.status == 200 else reply.status

    def settled(self, target):
        def final():
            reply = self.get(target)
            assert reply.status == 200, reply.body
            return reply.is_final and reply

        return eventually(final)
