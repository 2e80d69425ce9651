"""Every pair of features, against a model that shares no code with hwbeam. The axes are in `axes`."""

from collections import Counter
from functools import cache
from itertools import product

import pytest

import hwbeam
from tests.combinations import commands
from tests.combinations.axes import AXES
from tests.combinations.covering import all_pairs, covering_choices, pairs_in, refused_choices
from tests.combinations.exclusions import IDLE, REFUSALS
from tests.combinations.running import name_of, run_choice

CHOICES = {name_of(choice): choice for choice in covering_choices(AXES, REFUSALS, IDLE)}
REFUSED = list(refused_choices(AXES, REFUSALS))


def choice_of(names):
    """An axis of which no value is named takes its first."""
    return {
        axis: next((name for name in names.split() if name in values), next(iter(values)))
        for axis, values in AXES.items()
    }


@cache
def findings_of(name):
    return run_choice(CHOICES[name])


def test_every_pair_is_in_a_case_or_is_always_refused():
    covered = set().union(*(pairs_in(choice, IDLE) for choice in CHOICES.values()))
    tried = set().union(*(pairs_in(choice) for choice, _ in REFUSED))
    deciding = {axis for refusal in REFUSALS for axis in refusal.values}
    for pair in all_pairs(AXES):
        if frozenset(pair) in covered:
            continue
        assert frozenset(pair) in tried, pair
        if any(refusal.covers(dict(pair)) for refusal in REFUSALS):
            continue
        others = sorted(deciding - dict(pair).keys())
        for names in product(*(AXES[axis] for axis in others)):
            choice = dict(pair) | dict(zip(others, names, strict=True))
            assert any(refusal.covers(choice) for refusal in REFUSALS), choice


@pytest.mark.parametrize("name", list(CHOICES), ids=str)
def test_a_combination_agrees_with_the_model(name):
    findings = findings_of(name)
    assert findings.counts.total()
    assert not findings.faults, "\n".join(findings.faults)


@pytest.mark.parametrize("name", [name for name in CHOICES if name.startswith("design-")], ids=str)
def test_a_calibration_from_a_recording_agrees_with_the_model(name):
    """The cases of `design` hold every value that matters with no bench."""
    findings = run_choice(CHOICES[name], command=commands.recording)
    assert findings.counts.total()
    assert not findings.faults, "\n".join(findings.faults)


@pytest.mark.parametrize(
    "names",
    [
        "line cosine feed_lines adar1000 other_frequency transmit calibrated",
        "line coupled horn iq_words known_dead randomised",
        "line dipole incident_wave true_time_delay other_frequency own_function",
    ],
)
def test_a_tapered_codebook_agrees_with_the_model(names):
    findings = run_choice(choice_of(names), command=commands.codebook)
    assert findings.counts.total()
    assert not findings.faults, "\n".join(findings.faults)


def test_healthy_units_pass_and_every_result_occurs():
    counts = sum((findings_of(name).counts for name in CHOICES), Counter())
    assert counts["healthy and within tolerances"] >= 0.99 * counts["healthy"] > 10
    assert min(counts["met"], counts["missed"], counts["not-shown"]) >= 5


def test_uncertainties_are_too_small_to_excuse_a_wrong_result():
    counts = sum((findings_of(name).counts for name in CHOICES), Counter())
    assert counts["sharp"] >= max(counts["blunt"], 10)


@pytest.mark.parametrize(("choice", "refusal"), REFUSED, ids=[name_of(choice) for choice, _ in REFUSED])
def test_what_cannot_be_done_is_refused_with_its_cause(choice, refusal):
    with pytest.raises(hwbeam.InputError, match=refusal.says):
        run_choice(choice)


# Combinations beyond the covering ones that have shown a fault, each with its seed.
KNOWN_TRAPS = {
    "a grating lobe is a difference beam's peak": (
        "flash line isotropic difference corporate measured_states two_frequencies receive calibrated "
        "known_dead noisy_detector",
        1,
    ),
    "a width that doubles at the horizon": (
        "trim triangular isotropic taper_with_nulls feed_lines adar1000 two_frequencies receive uncalibrated "
        "unknown_dead power_meter",
        1,
    ),
    "a dip in the main lobe at half power": (
        "verify ring dipole own_weights corporate adar1000 two_frequencies transmit over_temperature "
        "known_dead one_axis",
        0,
    ),
    "a null between two samples": (
        "compare line dipole difference corporate iq_words design_frequency receive calibrated all_alive "
        "network_analyser",
        3,
    ),
    "the directivity of a focused line": (
        "compare line cosine max_directivity focus measured_states other_frequency receive calibrated "
        "all_alive no_turntable",
        3,
    ),
    "a study of a cylinder that is dark behind": (
        "study cylinder cosine difference horn adar1000 other_frequency transmit uncalibrated all_alive "
        "network_analyser",
        1,
    ),
}


@pytest.mark.parametrize("trap", KNOWN_TRAPS)
def test_a_known_trap_agrees_with_the_model(trap):
    names, seed = KNOWN_TRAPS[trap]
    assert not run_choice(choice_of(names), seed).faults


def test_a_room_is_surveyed_from_a_direction_that_no_element_sees():
    names = (
        "verify cylinder patch sector feed_lines iq_words known_dead coarse_steps near_source own_function"
    )
    assert not run_choice(choice_of(names), 2).faults


def test_a_lobe_between_the_last_readings_and_the_reach_is_in_a_faulty_unit_s_uncertainty():
    name = (
        "trim-rectangle-dipole-taper_with_nulls-horn-iq_words-other_frequency-receive-over_temperature-"
        "unknown_dead-short_reach"
    )
    plain = {axis: next(iter(values)) for axis, values in AXES.items()}
    assert not run_choice(plain | dict(zip(AXES, name.split("-"), strict=False)), name=name).faults


def test_a_unit_is_calibrated_and_flashed_through_an_scpi_power_meter():
    chosen = {"command": "flash", "calibration": "calibrated", "bench": "power_meter"}
    findings = run_choice({axis: next(iter(values)) for axis, values in AXES.items()} | chosen)
    assert findings.counts["healthy and within tolerances"] and not findings.faults
