"""What worked in a release gives the same result today, or is a listed correction."""

import tomllib
from fnmatch import fnmatchcase

import pytest

from tests.releases.corpus import CRASHED, HERE, RECORDED, read_corpus, read_recorded, run_case
from tests.releases.results import differences

CASES = read_corpus()
RELEASES = {path.stem: read_recorded(path) for path in sorted(RECORDED.glob("*.jsonl"))}
CORRECTIONS = tomllib.loads((HERE / "corrections.toml").read_text(encoding="utf-8"))["correction"]


def is_promised(step, result):
    if step.endswith("# refused"):
        return result["status"] != CRASHED
    return result["status"] <= 1


def changes(case, results, release):
    """The step, the path, the old value and the new one, wherever the results differ from the release's."""
    for step, then, now in zip(case.steps, RELEASES[release][case.name]["results"], results, strict=True):
        if not is_promised(step, then):
            continue
        if then["status"] != now["status"]:
            yield step, "status", then["status"], f"{now['status']} {now.get('error', '')}"
        else:
            yield from ((step, *difference) for difference in differences(then, now))


def covers(correction, release, case, step, path):
    return (
        release in correction["releases"]
        and any(fnmatchcase(case.name, pattern) for pattern in correction["cases"])
        and correction.get("step", "") in step
        and any(fnmatchcase(path, pattern) for pattern in correction["paths"])
    )


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_case_gives_what_the_releases_gave(case, tmp_path):
    results = run_case(case, tmp_path)
    broken = [
        f"{step}\n    {path}: {release} gave {then!r:.200}, and now it is {now!r:.300}"
        for release in RELEASES
        for step, path, then, now in changes(case, results, release)
        if not any(covers(correction, release, case, step, path) for correction in CORRECTIONS)
    ]
    assert not broken, "\n".join(broken[:20])


@pytest.mark.parametrize("release", RELEASES)
def test_every_case_is_recorded_as_it_stands(release):
    recorded = {name: entry["digest"] for name, entry in RELEASES[release].items()}
    assert recorded == {case.name: case.digest for case in CASES}, (
        "run python -m tests.releases.record COMMIT"
    )


def test_every_step_worked_in_some_release():
    for case in CASES:
        for index, step in enumerate(case.steps):
            results = [recorded[case.name]["results"][index] for recorded in RELEASES.values()]
            assert any(is_promised(step, result) for result in results), (case.name, step)


def test_the_comparison_allows_new_keys_and_last_digits_and_no_more():
    then = {"codes": [3, 1], "gain": 0.5, "passed": True, "name": "a"}
    assert not list(differences(then, then | {"gain": 0.500001, "more": 1}))
    now = {"codes": [3, 2], "gain": 0.501, "passed": 1}
    assert [path for path, _, _ in differences(then, now)] == ["codes.1", "gain", "passed", "name"]
    assert list(differences([1, 2], [1, 2, 3]))
    then = {name: {"numbers": "7,1"} for name in ("t.c", "t.h", "t.mem")}
    now = {"t.c": {"numbers": "7,1,2"}, "t.h": {"numbers": "7,12"}, "t.mem": {"numbers": "7,1,2"}}
    assert [path for path, _, _ in differences(then, now)] == ["t.h.numbers", "t.mem.numbers"]
