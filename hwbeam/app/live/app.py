"""The page's HTTP interface, and the checks that every request passes first."""

import base64
import hashlib
import json
import secrets
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

import hwbeam
from hwbeam.app.live.jobs import BusyError, JobRunner
from hwbeam.app.live.served_board import ServedBoard
from hwbeam.app.live.settings import JobRequest, Settings
from hwbeam.base.resources import data_folder
from hwbeam.base.text import frequency_text

Model = TypeVar("Model", bound=BaseModel)
_MAX_BODY_BYTES = 2**16
_QUICK_JOB_S = 0.25  # a job that ends within this is reported in the answer that starts it
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def make_app(served: ServedBoard, jobs: JobRunner, token: str, port: int) -> Starlette:
    page, policy = _page()
    hosts = {f"{name}:{port}" for name in ("127.0.0.1", "localhost")}
    hosts |= {"127.0.0.1", "localhost"} if port == 80 else set()

    async def guard(request: Request, call_next: Callable[[Request], Awaitable[Response]]) -> Response:
        """Any site that the user visits can send requests to loopback, even under its own host name."""
        headers = request.headers
        given = headers.get("authorization", "").removeprefix("Bearer ") or request.query_params.get(
            "token", ""
        )
        if headers.get("host", "").lower() not in hosts:
            response: Response = _error(403, "this server answers only to 127.0.0.1 and localhost")
        elif headers.get("origin") not in (None, f"http://{headers['host']}"):
            response = _error(403, "requests from other sites are refused")
        elif not secrets.compare_digest(given.encode(), token.encode()):
            response = _error(403, "the token is missing or wrong; open the URL that `hwbeam serve` printed")
        else:
            response = await call_next(request)
        response.headers.update(_HEADERS | {"Content-Security-Policy": policy})
        return response

    def status(**more: str) -> Response:
        job = jobs.status  # first: the device's state is noted before its job ends
        return JSONResponse({"job": job, **served.link.status, **more})

    async def index(request: Request) -> Response:
        return HTMLResponse(page)

    def board(request: Request) -> Response:
        return JSONResponse(_board_document(served.board))

    async def preview(request: Request) -> Response:
        try:
            return JSONResponse(await run_in_threadpool(served.preview, await _body(request, Settings)))
        except hwbeam.HwbeamError as error:  # a half-typed value is no failure for the browser to log
            return _error(200, str(error))

    async def job(request: Request) -> Response:
        if request.method == "POST":
            asked = await _body(request, JobRequest)
            if asked.settings.mode == "tx" and not asked.transmit_confirmed:
                return _error(403, "this would switch the transmitter on, and that was not confirmed")
            jobs.start(asked.kind, asked.settings.mode, lambda progress: served.run(asked, progress))
            await run_in_threadpool(jobs.wait, _QUICK_JOB_S)
        else:
            await run_in_threadpool(served.link.refresh)
        return status()

    def cancel(request: Request) -> Response:
        if jobs.is_transmitting:
            return stop(request)
        jobs.cancel()
        return status()

    def stop(request: Request) -> Response:
        """It does not wait for the job, which may be in the middle of a slow move or sweep."""
        if jobs.is_transmitting:
            jobs.cancel()
        try:
            served.link.stop()
        except hwbeam.LinkError as error:
            return status(stop_error=str(error))
        return status()

    def report(request: Request) -> Response:
        return JSONResponse({"html": served.report()})

    return Starlette(
        routes=[
            Route("/", index),
            Route("/api/board", board),
            Route("/api/preview", preview, methods=["POST"]),
            Route("/api/job", job, methods=["GET", "POST"]),
            Route("/api/cancel", cancel, methods=["POST"]),
            Route("/api/stop", stop, methods=["POST"]),
            Route("/api/report", report),
        ],
        middleware=[Middleware(BaseHTTPMiddleware, dispatch=guard)],
        exception_handlers={hwbeam.HwbeamError: _refusal, HTTPException: _refusal},
    )


def _page() -> tuple[str, str]:
    """One document with its style and scripts, and the policy that lets nothing else run or load."""
    folder = data_folder("templates") / "live"
    page, style, *scripts = (
        (folder / name).read_text(encoding="utf-8")
        for name in ("page.html", "page.css", "plots.js", "page.js")
    )
    script = "\n".join(scripts)
    page = page.replace("<style></style>", f"<style>{style}</style>")
    page = page.replace('<script type="module"></script>', f'<script type="module">{script}</script>')
    return page, (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _board_document(board: hwbeam.Board) -> dict[str, Any]:
    methods = hwbeam.methods().to_dict()["methods"]
    frequency = f", {frequency_text(board.frequency_hz)}" if board.frequency_hz else ""
    is_uniform = board.array.lattice is not None and len(board.array) > 2
    return {
        "name": board.name,
        "title": f"{board.name}, {len(board.array)} elements{frequency}",
        "first_method": "chebyshev" if is_uniform else "uniform",
        "planar": board.array.planar,
        "can_transmit": board.bus.can_transmit,
        "methods": [method for method in methods if "--weights" not in method["options"]],  # needs a file
    }


async def _body(request: Request, model: type[Model]) -> Model:
    body = b""
    async for chunk in request.stream():
        body += chunk
        if len(body) > _MAX_BODY_BYTES:
            raise HTTPException(413, f"a request may have at most {_MAX_BODY_BYTES} bytes")
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part) for part in first["loc"] if part != "settings") or "the request"
        if first["type"] == "string_pattern_mismatch":
            raise hwbeam.InputError(f"{place} cannot be {json.dumps(first['input'])}") from None
        raise hwbeam.InputError(f"{place}: {first['msg']}") from None


def _refusal(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _error(error.status_code, error.detail)
    return _error(409 if isinstance(error, BusyError) else 400, str(error))


def _error(status: int, message: str) -> Response:
    return JSONResponse({"error": message}, status)
