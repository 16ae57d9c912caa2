"""HTTP servers on loopback: a webhook's receiver, and an OAuth token endpoint."""

import base64
import json
import socket
import struct
import threading
import time
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from gwnu.io.notices.notice import without_map
from support.waiting import until


class Request(NamedTuple):
    time_s: float
    headers: dict
    body: bytes
    status: object


class Server:
    """Passes each POST request to `answer`, which a subclass defines."""

    def __init__(self):
        owner = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                length = int(self.headers["content-length"])
                if len(body := self.rfile.read(length)) == length:  # or its sender was killed
                    owner.answer(self, body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None
        self.url = f"http://127.0.0.1:{self._server.server_port}/hooks/s3cr3t-part-of-the-path"
        self._closing = threading.Event()

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    @staticmethod
    def reply_json(handler, status, reply):
        body = json.dumps(reply).encode()
        handler.send_response(status)
        handler.send_header("content-type", "application/json")
        handler.send_header("content-length", str(len(body)))
        handler.end_headers()
        handler.wfile.write(body)


class Receiver(Server):
    """A webhook's receiver. It answers with each item of `script`, and then with `otherwise`.

    An answer is a status, a status and headers, "hang" or "reset".
    """

    def __init__(self):
        super().__init__()
        self.script, self.otherwise, self.requests = deque(), 200, []

    @property
    def sink(self):
        return {"kind": "webhook", "url": self.url}

    @property
    def notices(self):
        """The notices that it accepted."""
        return [json.loads(request.body) for request in self.requests if request.status == 200]

    def wait_for(self, count=1, **fields):
        def matching():
            matching = [notice for notice in self.notices if fields.items() <= notice.items()]
            return matching if len(matching) >= count else None

        def failure():
            return f"{count} of {fields} in {[without_map(notice) for notice in self.notices]}"

        return until(matching, failure)[count - 1]

    def answer(self, handler, body):
        step = self.script.popleft() if self.script else self.otherwise
        step = step(json.loads(body)) if callable(step) else step
        status, headers = step if isinstance(step, tuple) else (step, {})
        self.requests.append(Request(time.monotonic(), dict(handler.headers), body, status))
        if status == "hang":
            self._closing.wait(120)
        elif status == "reset":
            handler.connection.setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
            )
            handler.connection.close()
        else:
            handler.send_response(status)
            for name, value in {"content-length": "0", **headers}.items():
                handler.send_header(name, value)
            handler.end_headers()


class TokenServer(Server):
    """An OAuth endpoint that gives out unsigned tokens, which the stand-in broker accepts."""

    def __init__(self, lifetime_s):
        super().__init__()
        self._lifetime_s, self.expiries, self.refuse = lifetime_s, [], False

    def answer(self, handler, _):
        self.expiries.append(expiry := int(time.time()) + self._lifetime_s)
        parts = ({"alg": "none"}, {"sub": "gwnu", "exp": expiry}, {})
        token = b".".join(
            base64.urlsafe_b64encode(json.dumps(p).encode()).rstrip(b"=") for p in parts
        )
        reply = {"error": "invalid_client"} if self.refuse else {"access_token": token.decode()}
        self.reply_json(handler, 401 if self.refuse else 200, reply)
