"""A web server in a thread, on 127.0.0.1, whose habits a test can change while it runs."""

import contextlib
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote


class Handler(BaseHTTPRequestHandler):
    """Serves the files of `server.folder`, in the way that the server's attributes describe."""

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", headers=()):
        self.send_response(status)
        if self.server.states_length:
            self.send_header("Content-Length", str(len(body)))
        for name, value in dict(headers).items():
            self.send_header(name, value)
        self.end_headers()
        with contextlib.suppress(ConnectionError):
            self.wfile.write(b"" if self.command == "HEAD" else body)

    def serve(self):
        server = self.server
        server.requests.append((self.command, self.path, self.headers["Authorization"]))
        if reply := server.intercept(self):
            return self.answer(*reply)
        file = server.folder / unquote(self.path.partition("?")[0]).lstrip("/")
        if self.command == "HEAD" and server.answer_to_head:
            return self.answer(server.answer_to_head)
        if not file.is_file():
            return self.answer(server.answer_for_absent)
        data = file.read_bytes()
        headers = dict(server.stamp_headers)
        match = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if not match or not server.serves_ranges:
            return self.answer(200, data, headers)
        first, last = int(match[1]), min(int(match[2]), len(data) - 1)
        if first > last:
            return self.answer(416)
        headers["Content-Range"] = f"bytes {first}-{last}/{len(data)}"
        return self.answer(206, data[first : last + 1], headers)

    do_GET = do_HEAD = serve


class WebServer(ThreadingHTTPServer):
    """A well-behaved server of a folder, until its attributes are changed."""

    request_queue_size = 128
    answer_to_head = None
    answer_for_absent = 404
    serves_ranges = True
    states_length = True
    stamp_headers = (("ETag", '"1"'),)

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder = Path(folder)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        """The method, the target and the login of each request so far."""
        self.intercept = lambda request: None
        """A function that may return the status, body and headers with which to answer a request."""


@contextlib.contextmanager
def serving(folder):
    """Run a `WebServer` for the length of the block."""
    with WebServer(folder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
