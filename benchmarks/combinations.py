"""A thousand random combinations of features, against the independent model in tests/combinations."""

from collections import Counter
from collections.abc import Iterator

from benchmarks.measure import Figure
from tests.combinations.axes import AXES
from tests.combinations.covering import random_choices
from tests.combinations.exclusions import REFUSALS
from tests.combinations.running import name_of, run_choice

CASES = 1000
SEED = 1


def run() -> Iterator[Figure]:
    counts: Counter[str] = Counter()
    for choice in random_choices(AXES, REFUSALS, CASES, SEED):
        try:
            findings = run_choice(choice, SEED)
        except Exception as error:
            counts["crashed"] += 1
            print(f"    {name_of(choice)}: {error!r}", flush=True)
            continue
        counts += findings.counts
        counts["wrong"] += bool(findings.faults)
        if findings.counts["healthy"] > findings.counts["healthy and within tolerances"]:
            print(f"    {name_of(choice)}: a healthy unit is outside its tolerances", flush=True)
        for fault in findings.faults:
            print(f"    {name_of(choice)}: {fault}", flush=True)
    yield Figure(f"of {CASES} combinations: crashed or were refused", counts["crashed"], at_most=0)
    results = ", ".join(f"{counts[name]} {name}" for name in ("met", "missed", "not-shown"))
    note = f"of {counts['figures']} figures; requirements: {results}"
    yield Figure("with a wrong figure or a wrong result", counts["wrong"], at_most=0, note=note)
    share = 100 * counts["healthy and within tolerances"] / counts["healthy"]
    yield Figure(
        "healthy units within their tolerances (%)", share, at_least=99, note=f"of {counts['healthy']}"
    )
