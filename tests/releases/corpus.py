"""Reads the corpus, and runs it through the public API and the entry point alone.

A file in ``corpus/`` holds cases. Each runs in an empty folder, with a simulated board of its own.

    == name                  starts a case
    only PATH...             keeps only these parts of what its commands, and its calls of to_dict(), give
    file NAME                writes a file from the lines that follow, each after "| "
    $ hwbeam ...             runs a command, and keeps its status, its JSON and the files that it wrote
    >>> code                 runs Python, continued after "... ", and keeps the value of an expression

A step that a release refused promises nothing, unless it ends with "# refused".
"""

import ast
import contextlib
import gc
import io
import json
import os
import shlex
import sys
import warnings
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np

import hwbeam
from hwbeam.__main__ import main
from tests.releases import samples
from tests.releases.results import compact, read_written

HERE = Path(__file__).parent
FIXTURES = HERE.parent / "fixtures"
RECORDED = FIXTURES / "releases"
CRASHED = 99  # the status of an exception that is not hwbeam's own


@dataclass
class Case:
    name: str
    only: list = field(default_factory=list)
    files: dict = field(default_factory=dict)
    steps: list = field(default_factory=list)

    @property
    def digest(self):
        """Tells whether a recording is of this very case."""
        return f"{zlib.crc32(json.dumps([self.only, self.files, self.steps]).encode()):08x}"


def read_recorded(path):
    entries = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    return {entry["case"]: entry for entry in entries}


def read_corpus(folder=HERE / "corpus"):
    cases = []
    for path in sorted(folder.glob("*.txt")):
        for line in path.read_text(encoding="utf-8").splitlines():
            mark, _, rest = line.partition(" ")
            if mark == "==":
                case = Case(f"{path.stem}/{rest}")
                cases.append(case)
            elif mark == "only":
                case.only += rest.split()
            elif mark == "file":
                name = rest
                case.files[name] = ""
            elif mark == "|":
                case.files[name] += rest + "\n"
            elif mark in ("$", ">>>"):
                case.steps.append(line)
            elif mark == "...":
                case.steps[-1] += "\n" + rest
            elif mark not in ("", "#"):
                raise ValueError(f"{path.name}: cannot read {line!r}")
    return cases


def run_case(case, folder):
    """The result of each step."""
    work = folder.resolve() / "case"
    work.mkdir()
    for name, text in case.files.items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        (work / name).write_text(text, encoding="utf-8")
    names = {"hwbeam": hwbeam, "np": np, "Path": Path, "samples": samples, "FIXTURES": FIXTURES}
    results = []
    with _alone_in(work):
        for step in case.steps:
            if step.startswith("$"):
                result = compact(_run_command(step), work.parent, case.only)
            else:
                result = _run_python(step.removeprefix(">>> "), names)
                is_document = step.endswith(".to_dict()") and "value" in result
                if is_document:
                    result["json"] = result.pop("value")
                result = compact(result, work.parent, case.only if is_document else ())
            results.append(result)
    return results


@contextlib.contextmanager
def _alone_in(work):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("HWBEAM_")}
    for name in ("XDG_STATE_HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME", "HWBEAM_CALIBRATIONS"):
        environment[name] = str(work.parent / name.lower())
    environment["WIN_PD_OVERRIDE_LOCAL_APPDATA"] = environment["XDG_STATE_HOME"]
    environment["PATH"] = ""  # build then writes its project, and finds no toolchain to run
    thresholds = gc.get_threshold()  # the entry point sets its own
    with mock.patch.dict(os.environ, environment, clear=True), contextlib.chdir(work):
        try:
            yield
        finally:
            gc.set_threshold(*thresholds)


def _run_command(step):
    arguments = shlex.split(step, comments=True)[1:]
    before = _files_here()
    output = io.StringIO()
    errors = io.StringIO()
    with (
        mock.patch.object(sys, "argv", arguments),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    if status > 1:
        return {"status": status, "error": errors.getvalue().strip()}
    result = {"status": status}
    if "--json" in arguments:
        result["json"] = json.loads(output.getvalue())
    written = [path for path, stamp in _files_here().items() if before.get(path) != stamp]
    if written:
        result["written"] = {path.as_posix(): read_written(path) for path in sorted(written)}
    return result


def _files_here():
    paths = [path for path in Path().rglob("*") if path.is_file() and not path.name.startswith(".")]
    return {path: (path.stat().st_mtime_ns, path.stat().st_ino) for path in paths}


def _run_python(code, names):
    statements = ast.parse(code).body
    has_value = len(statements) == 1 and isinstance(statements[0], ast.Expr)
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        try:
            value = eval(code, names) if has_value else exec(code, names)
        except hwbeam.HwbeamError as error:
            return {"status": error.exit_status, "error": str(error)}
        except Exception as error:
            return {"status": CRASHED, "error": f"{type(error).__name__}: {error}"}
    return {"status": 0} if value is None else {"status": 0, "value": value}
