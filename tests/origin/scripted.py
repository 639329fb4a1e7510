"""An origin on loopback that answers as each test tells it to, and remembers what it was asked."""

import contextlib
import threading
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from pictures import GREEN


@dataclass
class Asked:
    method: str
    target: str
    headers: Message
    client_port: int
    status: int | None = None


def answer(body=b"", status=200, headers=None):
    return lambda exchange: exchange.reply(status, headers, body)


def validated(body, headers):
    """With a 304 for a request that repeats the ETag or the Last-Modified in `headers`."""

    def script(exchange):
        pairs = [("If-None-Match", "ETag"), ("If-Modified-Since", "Last-Modified")]
        if any(own in headers and exchange.headers[asked] == headers[own] for asked, own in pairs):
            exchange.begin(304, headers)
        else:
            exchange.reply(200, headers, body)

    return script


def redirect(location, status=302):
    return answer(status=status, headers={"Location": location})


def silence(exchange):
    exchange.server.stopped.wait()


def drip(exchange):
    exchange.begin(200, {"Transfer-Encoding": "chunked"})
    exchange.chunk(GREEN)
    while not exchange.server.stopped.wait(0.05):
        exchange.chunk(b"\0")


class Exchange(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        # Fanlight is meant to hang up on some of these answers.
        with contextlib.suppress(ConnectionError):
            super().handle()

    def do_GET(self):
        self.asked = Asked(self.command, self.path, self.headers, self.client_address[1])
        self.server.requests.append(self.asked)
        if self.command != "GET" or "Range" in self.headers:
            return self.reply(501)
        self.server.answers.get(self.path, self.server.otherwise)(self)

    do_HEAD = do_POST = do_OPTIONS = do_GET

    def begin(self, status, headers=None):
        self.asked.status = status
        self.send_response(status)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()

    def reply(self, status, headers=None, body=b""):
        self.begin(status, {"Content-Length": len(body)} | (headers or {}))
        self.wfile.write(body)

    def chunk(self, part):
        self.wfile.write(b"%x\r\n%s\r\n" % (len(part), part))

    def log_message(self, *_):
        pass


class Scripted(ThreadingHTTPServer):
    """It refuses HEAD and ranges. `answers` maps a request's target to a function of its `Exchange`."""

    request_queue_size = 256

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), Exchange)
        self.answers, self.otherwise, self.requests = {}, answer(status=404), []
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}/media/"
        self.stopped = threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __setitem__(self, name, script):
        self.answers[f"/media/{name}"] = script

    def asked(self, name):
        return [request for request in self.requests if request.target == f"/media/{name}"]

    def stop(self):
        self.stopped.set()
        self.shutdown()
        self.server_close()
