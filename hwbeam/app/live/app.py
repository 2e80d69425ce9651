"""The page's HTTP interface, and the checks that every request passes first."""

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
from hwbeam.app.live.board_jobs import BoardJob, UnconfirmedError
from hwbeam.app.live.files import SCRIPTS, PageFiles
from hwbeam.app.live.jobs import BusyError, JobRunner
from hwbeam.app.live.served_board import ServedBoard
from hwbeam.app.live.settings import Cut, JobRequest, Settings
from hwbeam.app.live.wording import control_in, for_page
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.registry import get_method

Model = TypeVar("Model", bound=BaseModel)
_MAX_BODY_BYTES = 2**16
_QUICK_JOB_S = 0.25  # a job that ends within this is reported in the answer that starts it
_OLD_TOKEN = (
    "This address is out of date, as its token changes at each start. Open the URL that hwbeam serve printed."
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def make_app(served: ServedBoard, jobs: JobRunner, token: str, port: int) -> Starlette:
    files = PageFiles(token)
    hosts = {f"{name}:{port}" for name in ("127.0.0.1", "localhost")}
    hosts |= {"127.0.0.1", "localhost"} if port == 80 else set()

    async def guard(request: Request, call_next: Callable[[Request], Awaitable[Response]]) -> Response:
        """Any site that the user visits can send requests to loopback, even under its own host name."""
        headers = request.headers
        if headers.get("host", "").lower() not in hosts:
            response: Response = _error(403, "this server answers only to 127.0.0.1 and localhost")
        elif headers.get("origin") not in (None, f"http://{headers['host']}"):
            response = _error(403, "requests from other sites are refused")
        elif secrets.compare_digest(_token_of(request).encode(), token.encode()):
            response = await call_next(request)
        elif request.url.path == "/":
            response = HTMLResponse(files.old_address, 403)
        else:
            response = _error(403, _OLD_TOKEN)
        response.headers.update(_HEADERS | {"Content-Security-Policy": files.policy})
        return response

    def status(**more: str) -> Response:
        job = jobs.status  # first: the device's state is noted before its job ends
        return JSONResponse({"job": job, **served.status(), **more})

    async def index(request: Request) -> Response:
        return HTMLResponse(files.page)

    async def script(request: Request) -> Response:
        if (text := files.scripts.get(request.path_params["name"])) is None:
            raise HTTPException(404)
        return Response(text, media_type="text/javascript")

    def board(request: Request) -> Response:
        return JSONResponse(_board_document(served))

    async def preview(request: Request) -> Response:
        on_board = False
        try:
            settings = await _body(request, Settings)
            on_board = settings.on_board is not None
            return JSONResponse(await run_in_threadpool(served.preview, settings))
        except hwbeam.HwbeamError as error:  # a half-typed value is no failure for the browser to log
            return _reworded(200, error, on_board)

    async def held(request: Request) -> Response:
        try:
            cut = await _body(request, Cut)
            return JSONResponse(await run_in_threadpool(served.held_cut, cut.phi_deg))
        except hwbeam.HwbeamError as error:
            return _reworded(200, error)

    def checked(asked: JobRequest) -> BoardJob:
        jobs.check_free()
        board_job = BoardJob(served, asked)
        if asked.kind in ("flash", "trim"):
            served.link.refresh()
            board_job.check_replacing()
        return board_job

    async def check(request: Request) -> Response:
        """What the page must tell or ask before it starts this job. Starting it makes the same checks."""
        try:
            await run_in_threadpool(checked, await _body(request, JobRequest))
        except UnconfirmedError as error:
            return JSONResponse({"replaces": error.table})
        except hwbeam.HwbeamError as error:
            return _reworded(200, error)
        return JSONResponse({"replaces": None})

    def start(asked: JobRequest) -> Response:
        if asked.settings.mode == "tx" and not asked.transmit_confirmed:
            return _error(403, "this would switch the transmitter on, and that was not confirmed")
        board_job = checked(asked)
        facts = asked.model_dump(include={"kind", "settings", "trim_readings", "tab"})
        facts |= {"mode": asked.settings.mode, "table_before": served.link.holding.crc32}
        jobs.start(facts, board_job.run)
        jobs.wait(_QUICK_JOB_S)
        return status()

    def poll() -> Response:
        served.link.refresh()
        return status()

    async def job(request: Request) -> Response:
        if request.method == "POST":
            return await run_in_threadpool(start, await _body(request, JobRequest))
        return await run_in_threadpool(poll)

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
            return status(stop_error=for_page(str(error)))
        return poll()

    def report(request: Request) -> Response:
        if (found := served.finding) is None:
            raise hwbeam.InputError("there is no report yet for this table; sweep, calibrate, trim or flash")
        signature = (request.query_params.get(name) or None for name in ("operator", "date"))
        return JSONResponse({"html": found.outcome.record(*signature)})

    def finding(request: Request) -> Response:
        found = served.finding
        if found is None:
            return JSONResponse({})
        more = {"number": found.number, "readings": found.outcome.readings}
        return JSONResponse(found.outcome.document | found.subject | more)

    return Starlette(
        routes=[
            Route("/", index),
            Route(f"/{SCRIPTS}/{{token}}/{{name}}", script),
            Route("/api/board", board),
            Route("/api/held", held, methods=["POST"]),
            Route("/api/check", check, methods=["POST"]),
            Route("/api/finding", finding),
            Route("/api/preview", preview, methods=["POST"]),
            Route("/api/job", job, methods=["GET", "POST"]),
            Route("/api/cancel", cancel, methods=["POST"]),
            Route("/api/stop", stop, methods=["POST"]),
            Route("/api/report", report),
        ],
        middleware=[Middleware(BaseHTTPMiddleware, dispatch=guard)],
        exception_handlers={hwbeam.HwbeamError: _refusal, HTTPException: _refusal},
    )


def _token_of(request: Request) -> str:
    """A browser sends no header with a script's imports, so their folder is named by the token."""
    folder, *rest = request.url.path.strip("/").split("/")
    if folder == SCRIPTS and rest:
        return rest[0]
    bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
    return bearer or request.query_params.get("token", "")


def _board_document(served: ServedBoard) -> dict[str, Any]:
    board = served.board
    frequency = f", {frequency_text(board.frequency_hz)}" if board.frequency_hz else ""
    is_uniform = board.array.lattice is not None and len(board.array) > 2
    can_taper = any(field.name not in ("phase", "delay") for field in board.channel.fields)
    methods = [
        method | {"takes_level": _takes_level(method["name"])}
        for method in hwbeam.methods().to_dict()["methods"]
        if "--weights" not in method["options"]  # it needs a file
    ]
    return {
        "name": board.name,
        "title": f"{board.name}, {len(board.array)} elements{frequency}",
        "first_method": "chebyshev" if is_uniform and can_taper else "uniform",
        "planar": board.array.planar,
        "can_transmit": board.bus.can_transmit,
        "methods": methods,
        "requirements": {name: _as_typed(value) for name, value in served.first_requirements.items()},
    }


def _takes_level(name: str) -> bool:
    """With its default parameters. A method that builds on a taper takes a level only if that does."""
    method = get_method(name)
    taper = method.taper_in({})
    return method.reads("sidelobe", {}) and (taper is None or "sidelobe" in taper.inputs)


def _as_typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ":".join(map(_as_typed, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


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
    return _reworded(409 if isinstance(error, BusyError | UnconfirmedError) else 400, error)


def _reworded(status: int, error: Exception, on_board: bool = False) -> Response:
    """The header names the control that the page marks."""
    response = _error(status, for_page(str(error), on_board))
    response.headers["X-Control"] = control_in(str(error), on_board) or ""
    return response


def _error(status: int, message: str) -> Response:
    return JSONResponse({"error": message}, status)
