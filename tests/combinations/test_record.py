"""The test record of a case says what its JSON does, which `test_combinations.py` holds to the model."""

import random

import pytest

from tests.combinations import commands
from tests.combinations.axes import AXES
from tests.combinations.covering import completed
from tests.combinations.exclusions import REFUSALS
from tests.combinations.running import run_choice
from tests.report.reading import Report, number

LABELS = {
    "pointing_deg": "Pointing error",
    "hpbw_deg": "Beamwidth",
    "sidelobe_db": "Sidelobes",
    "null_db": "Worst null",
    "mask_excess_db": "Level over the mask",
}
WORST_LAST = ["met", "not-shown", "missed"]


def results_in(document):
    """Of every beam, at every frequency."""
    for beam in document["beams"]:
        for entry in (beam, *beam.get("band", {}).get("frequencies", ())):
            yield from entry.get("measured", {}).get("requirements", ())


def check_record(result):
    document = result.to_dict()
    report = Report(result.report("record.html"))
    assert ('class="verdict pass">PASS' in report.source) == document["passed"]
    assert ('class="verdict fail">FAIL' in report.source) != document["passed"]
    rows = report.requirements
    assert all(row["Result"] == "met" for row in rows.values()) == document["passed"]
    for name, label in LABELS.items():
        results = [one for one in results_in(document) if one["name"] == name]
        assert (label in rows) == bool(results)
        if not results:
            continue
        worst = max((one["result"] for one in results), key=WORST_LAST.index)
        assert rows[label]["Result"] == worst.replace("-", " ")
        assert number(rows[label]["Limit"]) == pytest.approx(results[0]["limit"])
        values = [one["value"] for one in results if one["result"] == worst and one["value"] is not None]
        if values and rows[label]["Value"] != "none found":
            assert number(rows[label]["Value"]) == pytest.approx(max(values), abs=0.006)


@pytest.mark.parametrize("command", ["flash", "verify", "compare"])
@pytest.mark.parametrize("seed", range(2))
def test_the_record_agrees_with_the_json(monkeypatch, command, seed):
    checked = []
    document_of = commands.Session.document

    def document(session, result):
        if hasattr(result, "passed") and hasattr(result, "evaluation"):
            checked.append(check_record(result))
        return document_of(session, result)

    monkeypatch.setattr(commands.Session, "document", document)
    monkeypatch.setattr("hwbeam.app.report.record.draw_to_bytes", lambda draw, format: b"")
    run_choice(completed({"command": command}, AXES, REFUSALS, random.Random(f"{command} {seed}")))
    assert checked
