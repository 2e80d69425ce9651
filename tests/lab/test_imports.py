"""Real measurements and exports, against the values that their sources state."""

import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.array.elementfiles import read_element_patterns
from hwbeam.array.farfield.positions import read_positions
from hwbeam.array.farfield.reading import read_far_fields
from hwbeam.base.touchstone import read_touchstone
from tests.support import ROOT, db, need_tool, shared_data, sine, weights_of

FFS = "cst-bowtie/farfield_source_(f=5)_[1].ffs"


def board_with(part):
    Path("board.toml").write_text(
        (ROOT / "boards" / "ula8.toml").read_text().replace('"maps-010164"', f'"{part}"')
    )
    return hwbeam.load_board("board.toml")


def table(name):
    values = np.loadtxt(shared_data(name), delimiter=",", skiprows=1)
    return values[:, 0], values[:, 1::2] + 1j * values[:, 2::2]


def real_sidelobe_db(responses, weights):
    level = np.abs(responses @ weights)
    top = int(level.argmax())
    peaks = [i for i in range(len(level)) if i != top and level[i] >= level[max(i - 1, 0) : i + 2].max()]
    return db(level[peaks].max() / level[top]), top


def test_measured_pe44820_states_cut_the_phase_error(cli):
    source = shared_data("pe44820-2g4/PE44820_Lookup_2.4GHz.csv")
    assert ".csv#phase=" in cli("import states -o p.toml", source, status=2).err
    part = cli(
        "import states -o p.toml --phase-column measured --like pe44820 --set opt=0 --json", source
    ).json["part"]
    measured = np.loadtxt(source, delimiter=",", skiprows=1)[:, 3]
    assert (part["phase_deg"], measured.max(), part["settings"]) == (measured.tolist(), 369.23, {"opt": "0"})
    targets, errors = np.arange(0, 360, 0.01), []
    for name in ("pe44820", "p.toml"):
        codes = board_with(name).channel.nearest(np.exp(1j * np.radians(targets)))[:, 0]
        errors.append(np.sqrt(np.mean(((measured[codes] - targets + 180) % 360 - 180) ** 2)))
    assert errors == pytest.approx([4.69, 0.66], abs=0.01)


def test_the_narda_folder_is_a_19_state_part(cli):
    folder = shared_data("narda-3752")
    assert "--frequency" in cli("import states -o n.toml", folder, status=2).err
    found = cli("import states -o n.toml --frequency 1.5GHz --json", folder).json
    part = found["part"]
    assert (part["count"], found["states"][-1][-7:]) == (19, "181.s2p")
    assert np.diff(part["phase_deg"][:-1]) == pytest.approx(-15, abs=0.3)
    assert (round(part["phase_deg"][-1]), min(part["gain_db"]) >= -0.11) == (-272, True)
    board_with("n.toml")
    codes = cli("flash --board board.toml --method hann --steer 10 --json").json["beams"][0]["quantized"][
        "codes"
    ]
    assert max(code["phase"] for code in codes) <= 18


def test_touchstone_files():
    raw = read_touchstone(shared_data("nanovna-raw/dut_raw_21.s2p"))
    assert (len(raw.s), *raw.frequencies_hz[[0, -1]], raw.s[:, :, 1].any(), raw.s[:, 1, 0].all()) == (
        4400,
        1e6,
        4.4e9,
        False,
        True,
    )
    five, eleven = (
        read_touchstone(shared_data(f"cst-bowtie/MWS-run-{name}")) for name in ("0003.s5p", "0001.s11p")
    )
    assert (five.s.shape, *five.frequencies_hz[[0, -1]], round(db(five.at(5e9)[1, 0]))) == (
        (101, 5, 5),
        4e9,
        6e9,
        -55,
    )
    assert (eleven.s.shape, *eleven.frequencies_hz[[0, -1]]) == ((101, 11, 11), 4.5e9, 5.5e9)
    assert eleven.s == pytest.approx(eleven.s.transpose(0, 2, 1), abs=0.02)
    assert db(read_touchstone(shared_data("nec-dipoles8/coupling.s8p")).at(None)[3, 3:5]) == pytest.approx(
        [-9.6, -16.6], abs=0.06
    )


def test_the_cst_far_field_integrates_to_its_power():
    (field,) = read_far_fields(shared_data(FFS), None)
    assert (len(field.fields), field.frequency_hz) == (181 * 91, 5e9)
    density = (np.abs(field.fields) ** 2).sum(axis=1) * np.sin(np.radians(field.theta_deg)) / (2 * 376.73)
    assert density[field.phi_deg < 360].sum() * np.radians(2) ** 2 == pytest.approx(25.5e-3, abs=0.06e-3)


def test_the_hfss_export():
    path = shared_data("hfss-patch64/exportelement_1.ffd")
    (field,) = read_far_fields(path, 3.5e9)
    assert (len(field.fields), field.phi_deg[1], field.theta_deg[181]) == (91 * 181, 2, 2)
    cut = read_element_patterns([path], None, "yz")
    angles, neighbour = table("hfss-patch64/row2_cut.csv")
    assert cut.angles_deg.tolist() == angles.tolist()
    assert (
        np.abs(np.angle(cut.fields[:, 0] / neighbour[:, 0], deg=True))[15:-15].max() < 25
    )  # no jump at the pole
    unit, positions = read_positions(shared_data("hfss-patch64/exportelement.txt"))
    assert (unit, len(positions), positions[15]) == ("mm", 64, pytest.approx([0, 15 * 42.85]))


def test_nec_output_and_the_s_matrix_agree_with_the_patterns(cli):
    angles, responses = table("nec-dipoles8/patterns.csv")
    cli("import patterns -o one.csv", shared_data("nec-dipoles8/element0.out"))
    cli("import coupling -o all.csv --elements 8", shared_data("nec-dipoles8/coupling.s8p"))
    one = read_element_patterns([Path("one.csv")], None)
    ratio = one.fields[:, 0] / responses[:, 0]
    assert one.angles_deg.tolist() == angles.tolist() and ratio == pytest.approx(ratio.mean(), rel=1e-3)
    design = "design --element-patterns all.csv --method chebyshev --sidelobe 30 --steer 30 --json"
    assert real_sidelobe_db(responses, weights_of(cli(design).json["beams"][0]["ideal"]))[0] < -29


def test_the_phasers_lists_become_corrections(cli):
    source = shared_data("phaser-factory-cal/CN0566_1234.txt")
    lists = cli("import phaser --serial P1 -o cal.toml --json", source).json["lists"]
    assert [len(values) for values in lists.values()] == [9, 2, 8, 8]
    assert (min(lists["gain_factors"]), max(lists["gain_factors"])) == (pytest.approx(0.75, abs=0.001), 1)
    codes = cli("design --board adar8 --quantizer round --calibration cal.toml --json").json["beams"][0][
        "quantized"
    ]["codes"]
    assert [code["phase"] for code in codes] == [
        round(offset / 2.8125) % 128 for offset in lists["phase_offsets_deg"]
    ]
    assert (
        np.argsort([code["atten"] for code in codes]).tolist()
        == np.argsort(lists["gain_factors"])[::-1].tolist()
    )


def test_a_pickle_is_never_loaded(cli):
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("sprung"),)

    for name, command in (("a.pkl", "phaser --serial P"), ("a.s2p", "coupling --elements 2 -o x.csv")):
        Path(name).write_bytes(pickle.dumps(Trap(), 0))
        cli(f"import {command} {name}", status=2)
    assert not Path("sprung").exists()


def test_chebyshev_on_the_coupled_dipoles(cli):
    angles, responses = table("nec-dipoles8/patterns.csv")
    command = (
        "design --method chebyshev --sidelobe 30 --steer 30 --json --element-patterns "
        f"{shared_data('nec-dipoles8/patterns.csv')}"
    )
    plain, corrected = (
        real_sidelobe_db(responses, weights_of(cli(command + more).json["beams"][0]["ideal"]))
        for more in (" --no-correct", "")
    )
    assert plain[0] == pytest.approx(-27.4, abs=0.1)
    assert corrected[0] <= -29.9 and angles[corrected[1]] == 30


@pytest.mark.parametrize("steer", [-45, 0, 22])
def test_chebyshev_on_the_patches(cli, steer):
    angles, responses = table("hfss-patch64/row2_cut.csv")
    command = (
        f"design --method chebyshev --sidelobe 35 --steer {steer} --add-position-phase --json "
        "--element-patterns"
    )
    weights = weights_of(cli(command, shared_data("hfss-patch64/row2_cut.csv")).json["beams"][0]["ideal"])
    assert (
        real_sidelobe_db(responses * np.exp(1j * np.pi * np.outer(sine(angles), np.arange(16))), weights)[0]
        < -34.3
    )


def run_nec(name, x, sources):
    cards = [
        "CM",
        "CE",
        *(f"GW {n} 15 {at} 0 -0.235 {at} 0 0.235 0.002" for n, at in enumerate(x, 1)),
        "GE 0",
    ]
    cards += [*(f"LD 4 {n} 8 8 50 0" for n in range(1, len(x) + 1)), "FR 0 1 0 0 299.792458 0"]
    cards += [
        f"EX 0 {n} 8 0 {volts.real:.7f} {volts.imag:.7f}" for n, volts in enumerate(sources, 1) if volts
    ]
    Path(name).with_suffix(".nec").write_text("\n".join([*cards, "RP 0 1 181 1000 90 0 0 1", "EN", ""]))
    subprocess.run(["nec2c", "-i", Path(name).with_suffix(".nec"), "-o", name], check=True)


def test_another_array_corrected_and_then_driven_in_nec(cli):
    need_tool("nec2c")
    x = (np.arange(11) - 5) * 0.42
    Path("runs").mkdir()
    for element, sources in enumerate(np.eye(11, dtype=complex)):
        run_nec(f"runs/element{element}.out", x, sources)
    design = "--element-patterns runs --spacing 0.42 --method chebyshev --sidelobe 33 --steer -25 --json"
    for more, status in (("", 0), ("--no-correct", 1)):
        weights = weights_of(cli(f"design {design} {more}").json["beams"][0]["ideal"])
        run_nec("driven.out", x, weights / np.abs(weights).max())
        found = cli(f"compare driven.out {design} --gain-error 0 --phase-error 0", status=status).json
        sidelobe_db = found["beams"][0]["measured"]["metrics"]["peak_sidelobe_db"]
        assert (sidelobe_db < -32.8, found["comparison"]["max_error_db"] < 0.03) == (not status, not status)


@pytest.mark.parametrize(
    "text",
    [
        "Attenuator 7\nCode;Loss [dB];Phase (°)\n2;9,1;4\n0;1;0\n1;5;2\n3;13,2;6\n",
        "STATE\tS21 dB\tS21 phase\n\tdB\tdeg\n1\t-1\t0\n2\t-5\t2\n3\t-9.1\t4\n4\t-13.2\t6\n",
    ],
)
def test_an_attenuators_states_as_people_save_them(cli, text):
    Path("a.csv").write_bytes(text.encode("utf-16"))
    part = cli("import states a.csv -o a.toml --json").json["part"]
    assert (part["kind"], part["gain_db"], part["phase_deg"]) == (
        "attenuator",
        [-1, -5, -9.1, -13.2],
        [0, 2, 4, 6],
    )
