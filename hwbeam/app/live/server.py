"""Starting and stopping the live page."""

import contextvars
import secrets
import socket
import threading
from contextlib import ExitStack, suppress
from importlib.util import find_spec
from typing import Annotated, Self, Unpack

import hwbeam
from hwbeam.app.api.result import Document, Result, public_call
from hwbeam.app.cli.flags import as_flag
from hwbeam.app.job.devices import (
    instruments_of,
)
from hwbeam.app.job.request import override
from hwbeam.app.job.setup import named_board
from hwbeam.app.live.jobs import JobRunner
from hwbeam.app.live.served_board import ServedBoard
from hwbeam.app.options.beams import (
    CalibrationKeywords,
)
from hwbeam.app.options.board import (
    BoardKeywords,
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.lab import (
    BaudOption,
    BenchKeywords,
    PortOption,
    RequirementKeywords,
)
from hwbeam.app.report.grid import Block
from hwbeam.base.arguments import argument, naming_arguments
from hwbeam.base.errors import InputError, LinkError, ToolchainError, require_range
from hwbeam.base.shell import extra_advice
from hwbeam.base.signals import unwinding_on_signals
from hwbeam.devices.link.device import Device
from hwbeam.lab.verification.specification import Specification

_LOOPBACK = "127.0.0.1"
_STOP_GRACE_S = 2  # for requests in flight; a hardware job is always waited for


class LivePage(Result):
    """A running server for the live page. Close it, or use it in a `with` block.

    Attributes
    ----------
    url : str
        Open it in a browser. Whoever has it, and can reach this computer's loopback, controls the board.

    Methods
    -------
    wait, close

    Examples
    --------
    >>> with hwbeam.serve("ula8", listen=0) as page:
    ...     page.url.startswith("http://127.0.0.1:")
    True
    """

    _command = "serve"

    def __init__(self, url: str, served: ServedBoard, thread: threading.Thread, stack: ExitStack) -> None:
        self.url = url
        self._served = served
        self._thread = thread
        self._stack = stack

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def wait(self) -> None:
        """Block until the program is interrupted, or another thread closes the page."""
        with unwinding_on_signals():
            while self._thread.is_alive():
                self._thread.join(0.5)  # on Windows, Ctrl-C cannot interrupt an endless wait

    def close(self) -> None:
        """Cancel the running job, leave the board in receive, and release the ports."""
        self._stack.close()

    def summary(self) -> list[Block]:
        return [self.url]

    def _describe(self) -> Document:
        device = self._served.link.status
        return {"url": self.url, "board": self._served.board.name} | {
            key: device[key] for key in ("port", "device", "simulated")
        }


class ServeKeywords(BoardKeywords, BenchKeywords, RequirementKeywords, CalibrationKeywords, total=False):
    pass


@public_call
def serve(
    board: BoardOption = None,
    *,
    port: PortOption = None,
    listen: Annotated[
        int, Option("The page's TCP port, on loopback only. 0 takes any free one.", "PORT", common=True)
    ] = 0,
    baud: BaudOption = None,
    **options: Unpack[ServeKeywords],
) -> LivePage:
    """Serve a page that steers, sweeps, calibrates and flashes a board, as `hwbeam serve` does.

    The server runs in a thread, so the call returns at once. It needs the extra `serve`.

    With no board named, it is the shipped one that the device's table was made for. The mode is chosen on
    the page. The requirements are those that the page's controls start with, and a mask holds throughout.

    Returns
    -------
    LivePage

    Examples
    --------
    >>> with hwbeam.serve("ula6", port="sim://?unit=raw") as page:
    ...     page.to_dict()["simulated"]
    True
    """
    if not (find_spec("starlette") and find_spec("uvicorn")):
        raise ToolchainError(f"the live page needs Starlette and Uvicorn; install {extra_advice('serve')}")
    require_range(argument("listen"), listen, 0, 65535)
    if isinstance(port, Device):
        raise InputError(f"the page opens its own link; give {argument('port')} as text or as a Backend")
    keywords = Keywords(options, board=board, port=port, baud=baud)
    instruments_of(keywords)  # it checks them
    keywords.refuse(["mode"], "the page starts in receive, and asks before it transmits")
    Specification.of(override(None, keywords))  # it checks the requirements
    named = named_board(keywords)
    with ExitStack() as stack:
        listener = stack.enter_context(_listener(listen))
        served = ServedBoard(lambda: hwbeam.connect(port, named, baud=baud), keywords)
        stack.callback(served.link.close)
        url, thread = _start(served, listener, stack)
        return LivePage(url, served, thread, stack.pop_all())


def _listener(port: int) -> socket.socket:
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port} ({error.strerror}); {argument('listen', 0)} takes a free one"
        ) from error
    # Connections inherit this. Without it, each answer's body waits 40 ms for its header's acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _start(served: ServedBoard, listener: socket.socket, stack: ExitStack) -> tuple[str, threading.Thread]:
    import uvicorn

    from hwbeam.app.live.app import make_app

    token = secrets.token_urlsafe(24)
    port = listener.getsockname()[1]
    jobs = JobRunner()
    config = uvicorn.Config(
        make_app(served, jobs, token, port),
        log_config=None,
        access_log=False,  # a URL holds the token
        proxy_headers=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_STOP_GRACE_S,
    )
    server = uvicorn.Server(config)

    def run() -> None:
        with naming_arguments(as_flag):  # as a test record does; `wording` then names the page's controls
            server.run([listener])

    def stop() -> None:
        server.should_exit = True
        if jobs.is_transmitting:  # at once, since the job may take long to end
            jobs.cancel()
            with suppress(LinkError):  # closing the link tries again, and reports it
                served.link.stop()
        jobs.close()
        thread.join()

    thread = threading.Thread(target=contextvars.Context().run, args=(run,), daemon=True)
    thread.start()
    stack.callback(stop)
    return f"http://{_LOOPBACK}:{port}/?token={token}", thread
