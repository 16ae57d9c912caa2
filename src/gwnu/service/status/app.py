"""The routes."""

import functools
from collections.abc import Callable
from dataclasses import asdict
from urllib.parse import urlsplit

from flask import Flask, Response, abort, jsonify, render_template, request
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gwnu.io.notices import wording
from gwnu.report import products
from gwnu.service.health.summary import Health
from gwnu.service.status import views
from gwnu.service.status.downloads import Downloads
from gwnu.service.status.metrics import make_registry
from gwnu.service.store import Store
from gwnu.version import VERSION

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src 'self' data:; style-src 'self'; "
    "base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def make_app(store: Store, health: Callable[[], Health], *, loopback: bool) -> Flask:
    app = Flask(__name__)
    app.jinja_env.globals |= {
        "wording": wording,
        "typed": views.typed,
        "circular": functools.partial(views.circular, store),
        "version": VERSION,
    }

    @app.before_request
    def refuse_other_hosts() -> None:
        # A page elsewhere could point its own name at 127.0.0.1, and read confidential neutrinos.
        name = urlsplit(f"//{request.host}").hostname or ""
        if loopback and name not in ("localhost", "::1") and not set(name) <= set("0123456789."):
            abort(421)

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    _add_pages(app, store, health)
    _add_downloads(app, Downloads(store))
    _add_checks(app, health)
    return app


def _add_pages(app: Flask, store: Store, health: Callable[[], Health]) -> None:
    def events_page() -> views.PageData:
        text = request.args.get("page", "1")
        if not (
            text.isdecimal() and int(text[:9]) > 0 and views.has_page(store, page := int(text[:9]))
        ):
            abort(404)
        later = page + 1 if views.has_page(store, page + 1) else None
        return {"events": views.recent_events(store, page), "page": page, "next_page": later}

    @app.get("/")
    def index() -> str:
        return render_template("index.html", health=health(), **events_page())

    @app.get("/events/<name>")
    def event(name: str) -> str:
        return render_template("event.html", event=views.event_details(store, name) or abort(404))

    @app.get(f"/events/<name>/<sample>/{products.CIRCULAR}")
    def circular(name: str, sample: str) -> Response:
        return Response(views.circular(store, name, sample) or abort(404), mimetype="text/plain")

    @app.get("/api/status")
    def status_json() -> Response:
        return jsonify(version=VERSION, **asdict(health()))

    @app.get("/api/events")
    def events_json() -> Response:
        return jsonify(events_page())

    @app.get("/api/events/<name>")
    def event_json(name: str) -> Response:
        return jsonify(views.event_details(store, name) or abort(404))


def _add_downloads(app: Flask, downloads: Downloads) -> None:
    files = {
        products.RESULT: (downloads.result, "application/json"),
        products.NOTICE: (downloads.notice, "application/json"),
        products.SKYMAP: (downloads.skymap, "application/fits"),
        products.PICTURE: (downloads.picture, "image/png"),
    }

    @app.get("/results/<int(max=9007199254740992):result_id>/<name>")
    def download(result_id: int, name: str) -> Response:
        make, media_type = files.get(name) or abort(404)
        return Response(make(result_id) or abort(404), mimetype=media_type)


def _add_checks(app: Flask, health: Callable[[], Health]) -> None:
    registry = make_registry(health)

    @app.get("/healthz", defaults={"question": "alive"})
    @app.get("/readyz", defaults={"question": "ready"})
    def check(question: str) -> Response:
        state = health()
        well = getattr(state, question)
        text = "ok" if well else "\n".join(state.problems)
        return Response(text + "\n", 200 if well else 503, mimetype="text/plain")

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), content_type=CONTENT_TYPE_LATEST)
