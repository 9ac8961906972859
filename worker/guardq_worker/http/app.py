"""The routes, and which of them are open to all."""

import asyncio
import json
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial
from importlib.resources import files
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from guardq.verdict import TEXT_GUARDS, Guard
from guardq_worker.http.access import refusal_for
from guardq_worker.http.check import check
from guardq_worker.http.checker import Checker, ServeOptions
from guardq_worker.http.history import SPAN_S
from guardq_worker.http.litellm import guardrail
from guardq_worker.http.llm_guard import scan_prompt
from guardq_worker.http.metrics import Metrics
from guardq_worker.http.monitor import Monitor
from guardq_worker.http.openapi import describe_api
from guardq_worker.http.passed import Passed
from guardq_worker.http.verdicts import VerdictQuery, read_verdicts
from guardq_worker.http.wire import Refusal, invalid, json_response
from guardq_worker.logs import event
from guardq_worker.monitoring.observer import CannotObserve, MayNotRead, Observer
from guardq_worker.settings import Settings

Handler = Callable[[Request], Awaitable[Response]]

_HEADERS = {"cache-control": "no-store", "x-content-type-options": "nosniff"}
_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_USUAL_WINDOW_S = 300


def make_app(settings: Settings, options: ServeOptions) -> Starlette:
    metrics = Metrics()
    observer = Observer(settings)
    monitor = Monitor(observer, metrics)
    checker = Checker(settings, options, metrics.count_own)

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        await asyncio.to_thread(monitor.start)
        yield
        await asyncio.to_thread(monitor.stop)
        await checker.close()

    async def exposition(_: Request) -> Response:
        return Response(await asyncio.to_thread(metrics.exposition), media_type=CONTENT_TYPE_LATEST)

    guarded = partial(_route, options)
    routes = [
        guarded("POST", "/v1/check", partial(check, checker)),
        guarded(
            "POST", "/beta/litellm_basic_guardrail_api", partial(guardrail, checker, Passed(monitor.revision))
        ),
        guarded("POST", "/scan/prompt", partial(scan_prompt, checker)),
        guarded("POST", "/analyze/prompt", partial(scan_prompt, checker, analyze=True)),
        guarded("GET", "/metrics", exposition),
        guarded("GET", "/overview", partial(_overview, monitor, options)),
        guarded("GET", "/verdicts", partial(_verdicts, observer, asyncio.Lock())),
        _route(None, "GET", "/readyz", partial(_readiness, monitor, options)),
        _fixed("/healthz", json_response({"status": "alive"})),
        _fixed("/openapi.json", json_response(describe_api())),
        _fixed("/static/guards.js", _guards_script()),
        *_dashboard_files(),
    ]
    return Starlette(routes=routes, lifespan=lifespan, exception_handlers={HTTPException: _no_such_route})


def _route(options: ServeOptions | None, method: str, path: str, handler: Handler) -> Route:
    """With no options, it is open to all."""

    async def endpoint(request: Request) -> Response:
        try:
            if options and (refusal := refusal_for(request.headers, options.api_key)):
                raise refusal
            response = await handler(request)
        except Refusal as refusal:
            response = refusal.response()
        except Exception as error:
            event(logging.ERROR, "request_failed", "A request failed.", error=error, path=path)
            response = Refusal(500, f"The server failed ({type(error).__name__}).").response()
        response.headers.update(_HEADERS)
        return response

    return Route(path, endpoint, methods=[method])


def _fixed(path: str, response: Response) -> Route:
    async def handler(_: Request) -> Response:
        return response

    return _route(None, "GET", path, handler)


def _dashboard_files() -> list[Route]:
    """They hold no data, so the page can load and then ask for the key."""
    headers = {"content-security-policy": _PAGE_POLICY, "referrer-policy": "same-origin"}
    return [
        _fixed(
            "/" if file.name == "index.html" else f"/static/{file.name}",
            Response(file.read_bytes(), headers=headers, media_type=media_type),
        )
        for file in (files(__package__) / "static").iterdir()
        if (media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]))
    ]


def _guards_script() -> Response:
    lists = {"GUARDS": list(Guard), "TEXT_GUARDS": TEXT_GUARDS}
    script = "".join(f"export const {name} = {json.dumps(guards)};\n" for name, guards in lists.items())
    return Response(script, media_type=_MEDIA_TYPES["js"])


async def _readiness(monitor: Monitor, options: ServeOptions, request: Request) -> Response:
    if not (cause := monitor.why_not_ready(options.needed_guards)):
        return json_response({"status": "ready"})
    told = {} if refusal_for(request.headers, options.api_key) else {"cause": cause}
    return json_response({"status": "not ready", **told}, 503)


async def _overview(monitor: Monitor, options: ServeOptions, request: Request) -> Response:
    asked = request.query_params
    try:
        guard = Guard(asked["guard"]) if asked.get("guard") else None
        window_s = min(max(int(asked.get("window", _USUAL_WINDOW_S)), 1), SPAN_S)
    except ValueError:
        raise Refusal(422, "`guard` is a guard's name, and `window` a number of seconds.") from None
    return await _observed(partial(monitor.overview, guard, window_s, options.needed_guards))


async def _verdicts(observer: Observer, turn: asyncio.Lock, request: Request) -> Response:
    try:
        query = VerdictQuery.model_validate(
            {key: value for key, value in request.query_params.items() if value}
        )
    except ValidationError as error:
        raise invalid(error, "query") from None
    async with turn:  # a search can read the whole trail, and scans must not wait behind many
        return await _observed(partial(read_verdicts, observer, query))


async def _observed(read: Callable[[], dict[str, Any]]) -> Response:
    try:
        return json_response(await asyncio.to_thread(read))
    except CannotObserve as problem:
        raise Refusal(403 if isinstance(problem, MayNotRead) else 503, str(problem)) from None


def _no_such_route(_: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    response = Refusal(error.status_code, f"{error.detail}. /openapi.json lists the routes.").response()
    response.headers.update(error.headers or {})
    return response
