"""A GraceDB on loopback, with as much of the API as ligo-gracedb needs to list and fetch."""

import json
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from gwnu.io.timestamps import to_gps
from support.data import DATA


@dataclass
class Answer:
    status: int = 200
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)


class FakeGraceDb:
    """Use as a context manager, and give `url` to the client.

    `script` holds answers, or functions of the request's handler, that replace the next ones.
    Every link that the server writes starts with `link_origin`.
    """

    def __init__(self, page_rows: int = 30) -> None:
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.gracedb = self
        self._page_rows = page_rows
        self._gps_times: dict[str, float] = {}
        self._files: dict[str, dict[str, bytes]] = {}
        self._pages: Sequence[dict] = ()
        self.origin = self.link_origin = f"http://127.0.0.1:{self._server.server_port}"
        self.url = f"{self.origin}/api/"
        self.script: deque[Answer | Callable[[BaseHTTPRequestHandler], object]] = deque()
        self.requests: list[str] = []
        self.authorizations: list[str] = []

    def __enter__(self) -> "FakeGraceDb":
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_) -> None:
        self._server.shutdown()
        self._server.server_close()

    def add_superevent(self, superevent_id: str, time_s: float, files: dict[str, bytes]) -> None:
        """Add files to a superevent. A name that has no `,N` becomes the file's next version."""
        self._gps_times[superevent_id] = to_gps(time_s)
        stored = self._files.setdefault(superevent_id, {})
        for name, data in files.items():
            stem, _, version = name.partition(",")
            version = version or sum(other.startswith(f"{stem},") for other in stored)
            stored[stem] = stored[f"{stem},{version}"] = data

    def serve_recorded_pages(self) -> None:
        """List the recorded pages one after the other, whatever is asked for."""
        paths = sorted((DATA / "gracedb").glob("superevents_page_*.json"))
        self._pages = [json.loads(path.read_bytes()) for path in paths]

    def answer(self, target: str) -> Answer:
        url = urlsplit(target)
        api = f"{self.link_origin}/api"
        match [unquote(part) for part in url.path.strip("/").split("/")]:
            case ["api"]:
                return _json(_root(api))
            case ["api", "superevents"]:
                return _json(self._listing(dict(parse_qsl(url.query))))
            case ["api", "superevents" | "events", event, "files"] if event in self._files:
                files = f"{api}/superevents/{event}/files"
                return _json({name: f"{files}/{name}" for name in self._files[event]})
            case ["api", "superevents" | "events", event, "files", name]:
                if name in self._files.get(event, {}):
                    return Answer(body=self._files[event][name])
        return Answer(404, b'{"detail": "Not found."}')

    def _listing(self, query: dict[str, str]) -> dict:
        start = int(query.get("start", 0))
        if self._pages:
            page, step, more = self._pages[start], 1, start + 1 < len(self._pages)
        else:
            first, last = map(float, query.get("query", "0 .. inf").split(" .. "))
            rows = [
                {"superevent_id": name, "t_0": t_0}
                for name, t_0 in sorted(self._gps_times.items(), key=lambda item: -item[1])
                if first <= t_0 <= last
            ]
            step, more = self._page_rows, start + self._page_rows < len(rows)
            page = {"numRows": len(rows), "superevents": rows[start : start + step]}
        following = urlencode(query | {"start": start + step})
        link = f"{self.link_origin}/api/superevents/?{following}"
        return page | {"links": {"next": link if more else None}}


def _root(api: str) -> dict:
    superevent = f"{api}/superevents/{{superevent_id}}"
    return {
        "links": {"self": f"{api}/", "superevents": f"{api}/superevents/"},
        "templates": {
            "superevent-file-list-template": f"{superevent}/files/",
            "superevent-file-detail-template": f"{superevent}/files/{{file_name}}",
            "files-template": f"{api}/events/{{graceid}}/files/{{filename}}",
        },
    }


def _json(value: object) -> Answer:
    return Answer(body=json.dumps(value).encode(), headers={"Content-Type": "application/json"})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        gracedb = self.server.gracedb
        gracedb.requests.append(self.path)
        gracedb.authorizations += self.headers.get_all("Authorization", [])
        answer = gracedb.script.popleft() if gracedb.script else gracedb.answer(self.path)
        if callable(answer):
            answer(self)
            return
        self.send_response(answer.status)
        for name, value in ({"Content-Length": str(len(answer.body))} | answer.headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer.body)

    def log_message(self, *_) -> None:
        pass
