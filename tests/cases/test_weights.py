"""Weights as stacks, feed networks, interleaved parts, delays and phases."""

import itertools
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import hwbeam
from hwbeam import InputError

CASES = Path(__file__).parent
LOPSIDED = np.array([0.4, 0.9, 1, 0.7, 0.55, 0.3]) * np.exp(1j * np.array([0.3, -1.1, 2.5, 0.7, -2.9, 1.9]))
DELAYS_S = np.array([0, 130, 410, 220, 560, 75]) * 1e-12

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def ideal(cli, options, file):
    found = cli(f"design --json {options}", file).json
    return [beam["ideal"]["metrics"] for beam in found["beams"]], found["warnings"]


def read(path, elements=6, **more):
    found = hwbeam.design(elements=elements, weights=path, **more)
    return found.weights, " ".join(found.warnings)


def advice(path, elements=6, **more):
    with pytest.raises(InputError, match="; to read it, give ") as caught:
        read(path, elements, **more)
    return shlex.split(str(caught.value).rpartition("; to read it, give ")[2])[0]


def save(header, *columns, name="w.csv"):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path(name).write_text("\n".join([header, *rows]))


def steered(angles_deg, columns, rows=1):
    """By beam, row and column. Each beam also leans a little along y."""
    u = np.sin(np.radians(angles_deg))[:, None, None]
    return np.exp(-1j * np.pi * (u * np.arange(columns) + 0.11 * np.arange(rows)[:, None]))


def test_a_codebook_from_matlab(cli):
    metrics, warnings = ideal(cli, "--elements 8x4 --weights", CASES / "refused-3d-codebook-mat/book.mat")
    peaks = np.array([[one["peak_u"], one["peak_v"]] for one in metrics])
    assert peaks == pytest.approx(np.outer(np.sin(np.radians([-20, 0, 30])), [1, 0]), abs=1e-4)
    assert warnings == []


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_stack_in_any_order_of_axes(order):
    stack = steered([-20, 5, 30, 41, 12], 4, 3)
    savemat("w.mat", {"book": stack.transpose(order)})
    assert read("w.mat", "4x3") == (pytest.approx(stack.reshape(5, 12)), "")


def test_a_stack_with_as_many_beams_as_rows():
    stack = steered([-20, 35, 8], 4, 3)
    np.save("w.npy", stack.transpose(1, 0, 2))
    found, warning = read("w.npy", "4x3")
    assert found == pytest.approx(stack.reshape(3, 12))
    assert "w.npy#beam_axis=1" in warning
    assert read("w.npy#beam_axis=1", "4x3")[0] == pytest.approx(stack.transpose(1, 0, 2).reshape(3, 12))


def test_stacks_of_parts_of_phases_and_of_text():
    stack = steered([-20, 35], 4, 3)
    np.save("parts.npy", np.stack([stack.real, stack.imag], axis=-1))
    np.save("phases.npy", np.angle(stack, deg=True))
    np.savetxt("under.csv", stack.reshape(6, 4), delimiter=",")
    np.savetxt("turns.csv", np.angle(stack).reshape(6, 4) / 2 / np.pi, delimiter=",")
    for path in ("parts.npy", "phases.npy", "under.csv", "turns.csv#values=phase:cycles"):
        assert read(path, "4x3")[0] == pytest.approx(stack.reshape(2, 12)), path


def test_a_feed_network(cli):
    path = CASES / "refused-feed-touchstone/feed.s5p"
    (metrics,), warnings = ideal(cli, "--elements 4 --frequency 2.4GHz --weights", path)
    figures = [metrics[key] for key in ("peak_deg", "hpbw_deg", "peak_sidelobe_db")]
    assert (figures, warnings) == (pytest.approx([20, 28.17, -11.30], abs=0.01), [])
    assert "has at least 6" in cli("design --elements 5 --frequency 2.4GHz --weights", path, status=2).err


def save_network(by_frequency):
    ports = len(next(iter(by_frequency.values())))
    lines = ["# Hz S RI R 50"]
    for hertz, s in by_frequency.items():
        rows = [" ".join(f"{one.real} {one.imag}" for one in row) for row in s]
        lines += [f"{hertz} {rows[0]}", *rows[1:]]
    Path(f"feed.s{ports}p").write_text("\n".join(lines))
    return f"feed.s{ports}p"


def divider(weights, common, leak=0.05):
    others = np.delete(range(len(weights) + 1), common)
    s = np.full((len(others) + 1,) * 2, leak, complex)
    s[others, common] = s[common, others] = weights
    return s


@pytest.mark.parametrize("common", [0, 3, 6])
def test_any_port_may_be_the_common_one_and_each_beam_has_its_frequency(common):
    weights = {hertz: LOPSIDED / 2 * np.exp(-2j * np.pi * hertz * DELAYS_S) for hertz in (2e9, 2.2e9, 2.4e9)}
    path = save_network({hertz: divider(one, common) for hertz, one in weights.items()})
    expected = LOPSIDED / 2 * np.exp(-2j * np.pi * np.outer([2.1e9, 2.4e9], DELAYS_S))
    assert read(path, frequency_hz=[2.1e9, 2.4e9])[0] == pytest.approx(expected)


def test_a_combiner_with_amplifiers_and_ports_in_another_order():
    s = divider(LOPSIDED, 2)
    s[:, 2] = 0.001
    path = save_network({1e9: s})
    assert read(path)[0][0] == pytest.approx(LOPSIDED)
    assert read(f"{path}#output=7-4+2+1")[0][0] == pytest.approx(LOPSIDED[::-1])
    with pytest.raises(InputError, match="ports from 1 to 7"):
        read(f"{path}#input=8")
    assert read(advice(save_network({1e9: divider(LOPSIDED, 0, 0)}), 4), 4)[0][0] == pytest.approx(
        LOPSIDED[:4]
    )


def test_a_butler_matrix_gives_a_beam_for_each_input():
    butler = np.exp(-1j * np.radians(np.outer([45, -135, 135, -45], range(4)))) / 2
    path = save_network({1e9: np.block([[np.zeros((4, 4)), butler], [butler.T, np.zeros((4, 4))]])})
    found, warning = read(path, 4)
    assert (found, f"{path}#input=5-8" in warning) == (pytest.approx(butler), True)
    assert read(f"{path}#input=2", 4)[0] == pytest.approx(butler[1:2])


def test_a_feed_measured_one_path_at_a_time():
    Path("feed").mkdir()
    for port, weight in enumerate(LOPSIDED, 7):
        Path(f"feed/out{port}.s2p").write_text(f"# GHz S RI R 50\n1 0 0 {weight.real} {weight.imag} 0 0 0 0")
    assert read("feed", frequency_hz=1e9)[0][0] == pytest.approx(LOPSIDED)


@pytest.mark.parametrize("more", ["", "--weights-layout re,im"])
def test_an_interleaved_row(cli, more):
    (metrics,), warnings = ideal(
        cli, f"--elements 8 {more} --weights", CASES / "refused-interleaved-row/row.txt"
    )
    figures = [metrics[key] for key in ("peak_deg", "hpbw_deg", "peak_sidelobe_db")]
    assert (figures, warnings) == (pytest.approx([20, 13.64, -12.80], abs=0.01), [])


@pytest.mark.parametrize("name", ["column.txt", "row.npy", "rows.csv"])
def test_interleaved_parts_in_other_shapes(name):
    beams = np.array([LOPSIDED, LOPSIDED[::-1]])[: 1 + name.startswith("rows")]
    parts = beams.view(float)
    np.savetxt("column.txt", parts.T)
    np.save("row.npy", parts)
    np.savetxt("rows.csv", parts, delimiter=",")
    found, warning = read(name)
    assert (found, "values=re-then-im" in warning) == (pytest.approx(beams), True)
    assert read(f"{name}#values=re-im") == (pytest.approx(beams), "")
    assert read(name, weights_layout="re,im")[0] == pytest.approx(beams)


def test_other_lists_of_twice_the_length():
    beam = np.hamming(6) * steered([25], 6).ravel()
    np.savetxt("w.txt", [*beam.real, *beam.imag])
    assert read("w.txt")[0][0] == pytest.approx(beam)
    np.savetxt("w.txt", np.column_stack([abs(LOPSIDED), np.angle(LOPSIDED, deg=True)]).reshape(1, -1))
    assert read(advice("w.txt"))[0][0] == pytest.approx(LOPSIDED)
    np.savetxt("w.txt", np.hamming(12))
    with pytest.raises(InputError, match="6 elements, but 12 weights"):
        read("w.txt")


def test_a_column_of_delays(cli):
    options = "--elements 4x4 --spacing 1100mm --frequency 150MHz --weights"
    (metrics,), _ = ideal(cli, options, CASES / "wrong-delay-column-dropped/tile.csv")
    assert [metrics["peak_u"], metrics["peak_v"]] == pytest.approx([299792458 * 1.2e-9 / 1.1, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("header", "values", "overrule"),
    [
        ("Delay (ps)", DELAYS_S * 1e12, ""),
        ("TTD [ns]", DELAYS_S * 1e9, ""),
        ("advance_ns", -DELAYS_S * 1e9, ""),
        ("tau", DELAYS_S * 1e6, "#delay=tau:us"),
        ("cable_mm", DELAYS_S * 299792458e3 * 0.7, "#velocity_factor=0.7"),
        ("delay_samples", DELAYS_S * 5e9, "#sample_rate=5GHz"),
    ],
)
def test_a_delay_is_a_phase_at_each_frequency(header, values, overrule):
    save(f"amplitude,{header}", abs(LOPSIDED), values)
    expected = abs(LOPSIDED) * np.exp(-2j * np.pi * np.outer([1e9, 1.3e9], DELAYS_S))
    assert read("w.csv" + overrule, frequency_hz=[1e9, 1.3e9])[0] == pytest.approx(expected)
    with pytest.raises(InputError, match="needs `frequency_hz`"):
        read("w.csv" + overrule)


def test_delays_beside_phases_and_as_a_matrix():
    late = np.exp(-2j * np.pi * 1e9 * DELAYS_S)
    save("phase_deg,delay_ps", np.angle(late, deg=True).round(1), DELAYS_S * 1e12)
    assert read("w.csv", frequency_hz=1e9)[0][0] == pytest.approx(late)
    save("phase_deg,delay_ps", np.angle(LOPSIDED, deg=True), DELAYS_S * 1e12)
    found, warning = read("w.csv", frequency_hz=1e9)
    assert found[0] == pytest.approx(late * LOPSIDED / abs(LOPSIDED))
    assert "w.csv#skip=delay_ps" in warning
    np.savetxt("w.csv", [DELAYS_S * 1e9, 0 * DELAYS_S], delimiter=",")
    assert read("w.csv#values=delay:ns", frequency_hz=1e9)[0] == pytest.approx(np.array([late, np.ones(6)]))
    save("delay", DELAYS_S * 1e12)
    assert read(advice("w.csv", frequency_hz=1e9), frequency_hz=1e9)[0][0] == pytest.approx(late)


def test_a_saved_design_keeps_the_weights_of_each_frequency(cli):
    save("delay_ps", DELAYS_S * 1e12)
    first = cli(
        "design --board ula6 --frequency 2.4GHz:2.5GHz:100MHz --weights w.csv --save-design d.toml --json"
    )
    Path("w.csv").unlink()
    assert cli("design --design d.toml --json").json["beams"] == first.json["beams"]
    assert "not read for 2.45 GHz" in cli("design --design d.toml --frequency 2.45GHz", status=2).err


def test_rows_for_each_frequency():
    both = np.concatenate([LOPSIDED, LOPSIDED[::-1]])
    save("Freq (GHz),re,im", np.repeat([2, 3], 6), both.real, both.imag)
    assert read("w.csv", frequency_hz=[2e9, 3e9])[0] == pytest.approx(both.reshape(2, 6))
    assert read(advice("w.csv", frequency_hz=2.9e9))[0][0] == pytest.approx(both[6:])


@pytest.mark.parametrize("more", ["", "--weights-layout rows", "--weights-layout phase_deg"])
def test_a_codebook_of_phases(cli, more):
    path = CASES / "wrong-phase-matrix-as-amplitudes/book.csv"
    metrics, _ = ideal(cli, f"--elements 8 {more} --weights", path)
    assert [one["peak_deg"] for one in metrics] == pytest.approx([20, -35, 10], abs=0.02)


@pytest.mark.parametrize("form", [lambda x: x % 360, lambda x: np.unwrap(x, period=360), np.radians])
def test_phases_in_other_ranges(form):
    beams = steered([20, -35, 10, 0], 8)[:, 0]
    np.savetxt("w.csv", form(np.angle(beams, deg=True)).T, delimiter=",")
    found, warning = read("w.csv", 8)
    assert (found, "values=amplitude:linear" in warning) == (pytest.approx(beams), True)
    assert not read("w.csv#values=amplitude:linear,column=1,column=2", 8)[0].imag.any()


def test_phases_that_are_no_ramps_are_refused():
    phases_deg = np.random.default_rng(1).uniform(-180, 180, (3, 6))
    np.savetxt("w.csv", phases_deg, delimiter=",")
    assert read(advice("w.csv", weights_layout="rows"))[0] == pytest.approx(
        np.exp(1j * np.radians(phases_deg))
    )


def test_a_column_for_each_element_beside_a_label():
    beams = steered([20, -35], 6)[:, 0]
    save(
        "steer,A1 (deg),A2 (deg),A3 (deg),A4 (deg),A5 (deg),A6 (deg)", [20, -35], *np.angle(beams.T, deg=True)
    )
    assert read("w.csv")[0] == pytest.approx(beams)
    save("steer,Ant6,Ant1,Ant2,Ant3,Ant4,Ant5", [20, -35], *np.roll(np.angle(beams.T, deg=True), 1, axis=0))
    assert read("w.csv#values=phase:deg")[0] == pytest.approx(beams)


def test_columns_that_switch_or_invert_elements():
    save(
        "amplitude,Enabled,Polarity",
        abs(LOPSIDED),
        [True, True, False, True, True, True],
        [1, -1, 1, 1, -1, 1],
    )
    assert read("w.csv")[0][0] == pytest.approx(abs(LOPSIDED) * [1, -1, 0, 1, -1, 1])


def test_checks_of_meaning():
    save("amplitude", [0.4, 0.8, 1, 10, 0.8, 0.4])
    assert "element 3, counted from 0, is 10 times" in read("w.csv")[1]
    save("amplitude", [0.03, 0.03, 1, 0.03, 0.03, 0.03])
    assert "times" not in read("w.csv")[1]
    save("value", [0, 70, 140, 210, 280, 350, 60, 130])
    assert "looks like phases; if it is, give w.csv#phase=value:deg" in read("w.csv", 8)[1]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("foo,bar", [abs(LOPSIDED), np.angle(LOPSIDED, deg=True)]),
        ("foo,bar", [np.angle(LOPSIDED, deg=True), 20 * np.log10(abs(LOPSIDED))]),
        ("foo,bar", [LOPSIDED.real, LOPSIDED.imag]),
        ("Betrag,Phase", [abs(LOPSIDED), np.angle(LOPSIDED)]),
        ("gain,phase", [20 * np.log10(abs(LOPSIDED)), np.angle(LOPSIDED, deg=True)]),
        ("Attenuation,Drehung", [-20 * np.log10(abs(LOPSIDED)), np.angle(LOPSIDED, deg=True)]),
        ("re,im,re,im", [LOPSIDED.real, LOPSIDED.imag, LOPSIDED.imag, LOPSIDED.real][:2] * 2),
    ],
)
def test_a_refusal_ends_with_the_words_that_read_the_file(header, columns):
    save(header, *columns)
    try:
        found = read("w.csv")[0]
    except InputError:
        found = read(advice("w.csv"))[0]
    assert found[0] == pytest.approx(LOPSIDED)
