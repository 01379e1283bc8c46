"""Every route. All are GET, and none can reach the plant."""

from collections.abc import Callable
from pathlib import Path

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic_core import to_json
from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pumpwright.site.site import Site
from pumpwright.web.board import Board, Notice
from pumpwright.web.charts import timeline
from pumpwright.web.metrics import metrics_text
from pumpwright.web.plan_document import plan_document
from pumpwright.web.report import report_of
from pumpwright_adapters.store.store import Store

STATIC = Path(__file__).parent / "static"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def build_app(site: Site, store: Store, board: Board) -> Starlette:
    def health(notice: Notice) -> Response:
        if notice.stale:
            return _json({"healthy": False, "error": f"no scan for {notice.age_s:.0f} s"}, 503)
        return _json({"healthy": True})

    def metrics(notice: Notice) -> Response:
        return Response(metrics_text(report_of(site, notice)), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    def plan(notice: Notice) -> Response:
        if notice.plan is None:
            return _json({"error": "there is no plan yet"}, 503)
        return _json(plan_document(site, notice.plan))

    def route(path: str, answer: Callable[[Notice], Response]) -> Route:
        async def endpoint(_: Request) -> Response:
            if notice := board.read():
                return answer(notice)
            return _json({"healthy": False, "error": "the first scan is not done yet"}, 503)

        return Route(path, endpoint)

    return Starlette(
        routes=[
            Route("/", lambda _: FileResponse(STATIC / "index.html")),
            route("/healthz", health),
            route("/metrics", metrics),
            route("/api/status", lambda notice: _json(report_of(site, notice))),
            route("/api/plan", plan),
            route("/page/charts", lambda notice: _json(timeline(site, store, notice))),
            Mount("/page", StaticFiles(directory=STATIC)),
        ],
        middleware=[Middleware(_with_headers)],
    )


def _json(document: object, status_code: int = 200) -> Response:
    body = to_json(document, inf_nan_mode="null")
    return Response(body, status_code, media_type="application/json")


def _with_headers(app: ASGIApp) -> ASGIApp:
    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                # Windows' registry may call scripts plain text, which a browser then refuses.
                if scope["path"].endswith(".js") and message["status"] == 200:
                    headers["Content-Type"] = "text/javascript; charset=utf-8"
            await send(message)

        await app(scope, receive, send_with_headers)

    return wrapped
