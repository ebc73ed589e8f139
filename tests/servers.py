"""Servers that fail on request, each a process on 127.0.0.1: `python -m tests.servers PORT FOLDER-OR-PORT`.

Given a folder, it serves its files. Given a port, it passes requests on to that.
"""

import contextlib
import http.client
import itertools
import re
import socket
import subprocess
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

LOGIN, TOKEN = "Basic YW5uOmh1bnRlcjI=", "token=opensesame"  # ann:hunter2
FAILS_EVERY = 7


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextlib.contextmanager
def running(port, *command, **options):
    """A process that is ready once it listens on `port`."""
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )
    try:
        for _ in range(1200):
            assert process.poll() is None
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.05)
        yield process
    finally:
        process.kill()
        process.wait()


def flaky(port, target):
    return running(port, sys.executable, __file__, port, target)


class Handler(BaseHTTPRequestHandler):
    """Of every few requests one gets a 503 or no answer. Paths with 'down' always fail."""

    count, failures = itertools.count(1), itertools.count(1)

    def answer(self, status, body=b"", headers=()):
        self.send_response(status)
        for name, value in (
            {"content-length": len(body)} | {k.lower(): v for k, v in dict(headers).items()}
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.path == "/failures":
            return self.answer(200, str(next(self.failures)).encode())
        if "down" in self.path:
            return self.answer(503, f"<Code>SlowDown</Code>{self.headers}".encode())
        if (number := next(self.count)) % FAILS_EVERY == 0:
            next(self.failures)
            return self.answer(503) if number % 2 or self.command == "POST" else None
        return self.pass_on(body) if sys.argv[2].isdecimal() else self.serve_file()

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

    def pass_on(self, body):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", int(sys.argv[2]))) as connection:
            connection.request(self.command, self.path, body, dict(self.headers))
            reply = connection.getresponse()
            self.answer(
                reply.status,
                reply.read(),
                [each for each in reply.getheaders() if each[0] != "Transfer-Encoding"],
            )

    def serve_file(self):
        url = urlsplit(self.path)
        file = Path(sys.argv[2] + unquote(url.path))
        if "private" in url.path and (self.headers["Authorization"], url.query) != (LOGIN, TOKEN):
            return self.answer(403, self.path.encode())
        if not file.is_file():
            return self.answer(404)
        data, stamp = file.read_bytes(), {"ETag": str(file.stat().st_mtime_ns)}
        if "whole" in url.path or not (
            match := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        ):
            return self.answer(200, data, stamp)
        first, last = int(match[1]), min(int(match[2]), len(data) - 1)
        return self.answer(
            206, data[first : last + 1], {"Content-Range": f"bytes {first}-{last}/{len(data)}", **stamp}
        )


if __name__ == "__main__":
    ThreadingHTTPServer.request_queue_size = 128
    ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
