"""Records what a release gives for the corpus: ``python -m tests.releases.record COMMIT``.

Only cases that are new or changed are run, so that what was recorded before stays as it is.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PRODUCT = ["hwbeam", "boards", "templates", "firmware", "examples"]
UNPACKED = "--unpacked"


def unpack(commit, folder):
    archive = subprocess.check_output(["git", "archive", commit, *PRODUCT], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def record_commit(commit):
    with tempfile.TemporaryDirectory() as folder:
        unpack(commit, folder)
        # The working folder comes first on the path, so hwbeam is the release's and the corpus is today's.
        environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-m", "tests.releases.record", UNPACKED, commit]
        subprocess.run(command, cwd=folder, env=environment, check=True)


def record_unpacked(commit):
    import hwbeam
    from tests.releases.corpus import RECORDED, read_corpus, read_recorded, run_case

    if Path(hwbeam.__file__).resolve().parents[1] != Path.cwd():
        sys.exit(f"{hwbeam.__file__} is not the release that was unpacked")
    path = RECORDED / f"{hwbeam.__version__}.jsonl"
    recorded = read_recorded(path) if path.exists() else {}
    lines = []
    for case in read_corpus():
        entry = recorded.get(case.name)
        if entry is None or entry["digest"] != case.digest:
            with tempfile.TemporaryDirectory() as folder:
                results = run_case(case, Path(folder))
            entry = {"case": case.name, "digest": case.digest, "commit": commit, "results": results}
            for step, result in zip(case.steps, results, strict=True):
                if "error" in result:
                    print(f"{case.name}: {step}\n    refused: {result.pop('error')}")
        lines.append(json.dumps(entry, separators=(",", ":")) + "\n")
    path.write_text("".join(lines), encoding="utf-8")


if __name__ == "__main__":
    if sys.argv[1] == UNPACKED:
        record_unpacked(sys.argv[2])
    else:
        record_commit(sys.argv[1])
