"""Known patterns, written in many formats, layouts and units, are read to the same numbers."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hwbeam import InputError
from hwbeam.array.farfield.positions import position_keys, read_positions
from hwbeam.array.farfield.reading import is_far_field, read_far_fields
from hwbeam.base.reading import MAX_FILE_BYTES
from hwbeam.base.tables.floats import plain_rows
from tests.farfield import writers
from tests.farfield.writers import Source
from tests.support import need_tool, shared_data

HZ = 2.45e9
OTHER = Source((1, 5, 0))
# Name, whether the file gives realized gain, and how it is written.
FORMATS = [
    ("a.ffd", None, lambda s, *angles: writers.ffd({1e9: OTHER, HZ: s}, *angles)),
    ("A.FFD", None, lambda s, *angles: writers.ffd({HZ: s}, *angles, separator=",")),
    ("a.ffd", None, lambda s, *angles: writers.ffd({HZ: s, 3e9: OTHER}, *angles, separator=";")),
    ("a.ffs", True, lambda s, *angles: writers.ffs({1e9: OTHER, HZ: s}, *angles, watts=0.5)),
    ("a.ffe", True, lambda s, *angles: writers.ffe({HZ: s, 3e9: OTHER}, *angles)),
    ("a.txt", True, writers.cst_ascii),
    ("a.txt", True, lambda *given: writers.cst_ascii(*given, unit="", names=("Cross", "Copol"))),
    ("a.txt", False, lambda *given: writers.cst_ascii(*given, "E   ", "V/m", ("Left ", "Right"))),
    ("a.txt", False, lambda *given: writers.cst_ascii(*given, "E   ", "dB(V/m)")),
    ("a.txt", False, lambda *given: writers.cst_ascii(*given, "Dir.", "")),
    ("a.txt", False, lambda *given: writers.cst_ascii(*given, "Gain")),
    *(("a.cut", False, lambda *given, code=code: writers.grasp(*given, code)) for code in (1, 2, 3)),
    ("a.cut", False, lambda *given: writers.grasp(*given, 3, conical=True)),
    ("a.csv", True, lambda s, *angles: writers.hfss_report({HZ: s, 3e9: OTHER}, *angles)),
    ("a.csv", True, lambda s, *angles: writers.hfss_report({2e9: OTHER, HZ: s}, *angles, wide=True)),
]
ANGLES = st.sampled_from(
    [
        (np.arange(0, 181, 30), np.arange(0, 361, 45)),
        (np.arange(0, 91, 15), np.arange(-180, 180, 90)),
        (np.arange(-180, 181, 22.5), np.arange(-90, 91, 45)),
    ]
)
SOURCES = st.builds(
    Source,
    st.tuples(
        st.complex_numbers(min_magnitude=1, max_magnitude=9), *[st.complex_numbers(max_magnitude=9)] * 2
    ),
    st.tuples(*[st.floats(-2, 2)] * 3),
)
SAVED = st.tuples(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), st.sampled_from(["\n", "\r\n"])
)


def save(name, text, how=("utf-8", "\n")):
    Path(name).write_text(text, encoding=how[0], newline=how[1])
    return Path(name)


def assert_is(field, source):
    """The same field but for one positive factor."""
    wanted = source.at(field.theta_deg, field.phi_deg)
    scale = np.linalg.norm(wanted) / np.linalg.norm(field.fields)
    assert field.fields * scale == pytest.approx(wanted, abs=1e-5)
    return wanted


@pytest.mark.parametrize(("name", "is_realized", "write"), FORMATS)
@settings(max_examples=5)
@given(source=SOURCES, angles=ANGLES, how=SAVED)
def test_every_format_gives_the_field_and_its_gain(name, is_realized, write, source, angles, how):
    path = save(name, write(source, *angles), how)
    (field,) = read_far_fields(path, HZ)
    assert is_far_field(path) and len(field.fields) == len(angles[0]) * len(angles[1])
    wanted = assert_is(field, source)
    if is_realized or (is_realized is None and field.gain_scale):
        assert field.gain_scale * abs(field.fields) ** 2 == pytest.approx(writers.gain(wanted), abs=1e-4)
    else:
        assert field.gain_scale is None


@given(
    SOURCES,
    ANGLES,
    st.sampled_from(list(writers.VALUE_STYLES)),
    st.sampled_from(",;\t"),
    st.booleans(),
    st.permutations(range(6)),
    st.sampled_from(["", "Chamber 2, port 1\n\n", "# theta and phi\n"]),
    SAVED,
)
def test_tables_in_any_layout(source, angles, style, separator, radians, order, title, how):
    theta, phi = writers.grid(*angles)
    text = title + writers.table(source, theta, phi, style, separator, radians, order)
    (field,) = read_far_fields(save("a.csv", text, how), None)
    assert np.append(field.theta_deg, field.phi_deg) == pytest.approx(np.append(theta, phi), abs=1e-5)
    assert field.fields == pytest.approx(source.at(theta, phi), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "_", "write"), [one for one in FORMATS if one[0][-3:] in ("ffd", "ffs", "ffe", "cut")]
)
def test_a_file_that_is_cut_short_is_refused(name, _, write):
    lines = write(Source(), np.arange(0, 91, 15), np.arange(0, 360, 90)).splitlines(keepends=True)
    for kept in (lines[:-3], lines[: len(lines) // 4 + 3]):
        with pytest.raises(InputError, match="cut short"):
            for hertz in (HZ, 3e9):
                read_far_fields(save(name, "".join(kept)), hertz)


@pytest.mark.parametrize("thetas", [np.arange(0, 181, 5), np.arange(-180, 180, 5), np.arange(0, 360, 5)])
def test_a_cut_is_the_same_however_the_angles_run(thetas):
    source, angles = Source(place_wl=(0.3, 0.2, 0)), np.arange(-90, 91, 5.0)
    phis = np.arange(0, 360 if np.ptp(thetas) == 180 else 180, 90)
    (field,) = read_far_fields(save("a.txt", writers.cst_ascii(source, thetas, phis, "E   ", "V/m")), None)
    for plane, phi in (("xz", 0), ("yz", 90)):
        cut = field.cut(plane)
        assert cut.angles_deg.tolist() == angles.tolist()
        assert cut.fields == pytest.approx(source.at(angles, 0 * angles + phi), abs=1e-5)


def test_an_ffd_gives_gain_only_if_one_watt_is_believable():
    angles = np.arange(0, 181, 10), np.arange(0, 361, 10)
    one_watt, one_volt = (
        read_far_fields(save("a.ffd", writers.ffd({HZ: Source((size, 0, 0))}, *angles)), None)[0]
        for size in (8, 0.4)
    )
    assert one_volt.gain_scale is None
    assert one_watt.gain_scale == pytest.approx(writers.gain(1))


def test_an_ffd_over_the_limit_of_tables():
    block = ("1.000000000000000e+00 " * 3 + "{}.000000000000000e+00\n") * (181 * 361)
    with Path("big.ffd").open("w") as file:
        file.write("0 180 181\n0 360 361\nFrequencies 12\n")
        for step in range(12):
            file.write(f"Frequency {step + 1}e9\n" + block.replace("{}", str(step)))
    assert Path("big.ffd").stat().st_size > MAX_FILE_BYTES
    (field,) = read_far_fields(Path("big.ffd"), 8e9)
    assert (field.fields == [1 + 1j, 1 + 7j]).all() and len(field.fields) == 181 * 361


def test_feko_configurations_are_elements_and_requests_are_joined():
    thetas, sources = np.arange(-90, 91, 10), [Source(), OTHER]
    blocks = [
        writers.ffe_block(HZ, source, thetas, [phi], f"Port{number}", "Gain")
        for number, source in enumerate(sources)
        for phi in (0, 90)
    ]
    found = read_far_fields(save("a.ffe", writers.FFE_HEADER + "".join(blocks)), None)
    for field, source in zip(found, sources, strict=True):
        assert_is(field, source)
        assert (field.planes(), field.gain_scale) == (["xz", "yz"], None)


def test_grasp_sets_without_frequencies_are_refused_and_three_digit_exponents_read():
    text = writers.grasp(Source(), np.arange(-90, 91, 10), [0])
    with pytest.raises(InputError, match="2 sets of cuts"):
        read_far_fields(save("a.cut", text + text), None)
    other = writers.grasp(OTHER, np.arange(-90, 91, 10), [0])
    named = text.replace("in cuts", "at 30.0 GHz") + other.replace("in cuts", "at 31.5 GHz")
    assert_is(read_far_fields(save("a.cut", named), 31.5e9)[0], OTHER)
    tiny = "Cut\n-10 10 3 0 1 1 2\n" + " 0.5E+00 -0.25E+00 0.1234567890-100 0.0E+00\n" * 3
    assert read_far_fields(save("a.cut", tiny), None)[0].fields[0].tolist() == [0.5 - 0.25j, 0.123456789e-100]


@pytest.mark.parametrize(("gain", "dbi"), [("9 dBi", 9), ("9", 11.15), ("6,85 dBd", 9)])
def test_msi_is_loss_below_its_gain_and_tilts_downward(gain, dbi):
    angles = np.arange(360)
    losses = [np.minimum(((angles - peak + 180) % 360 - 180) ** 2 / 100, 30) for peak in (20, 6)]
    text = f"NAME panel\nFREQUENCY 1800\nGAIN {gain}\nTILT ELECTRICAL\n"
    text += "".join(
        f"{name} 360\n" + writers.rows(angles, loss, style=".2f")
        for name, loss in zip(("HORIZONTAL", "VERTICAL"), losses, strict=True)
    )
    (field,) = read_far_fields(save("panel.txt", text), None)
    assert (field.frequency_hz, 10 * np.log10(field.gain_scale)) == (1.8e9, pytest.approx(dbi))
    for plane, peak in (("xz", 20), ("yz", -6)):
        cut = field.cut(plane)
        level = dict(zip(cut.angles_deg, 20 * np.log10(abs(cut.fields[:, 0])), strict=True))
        assert (level[peak], level[peak + 10]) == pytest.approx((0, -1))


def run_nec(*cards):
    need_tool("nec2c")
    wires = ["CM", "CE", "GW 1 11 0 0 -0.24 0 0 0.24 0.001", "GW 2 11 0.6 0 -0.24 0.6 0 0.24 0.001", "GE 0"]
    Path("a.nec").write_text("\n".join([*wires, *cards, "EN", ""]))
    subprocess.run(["nec2c", "-i", "a.nec", "-o", "a.out"], check=True)
    return Path("a.out")


def test_nec_cuts_of_one_excitation_are_one_element(cli):
    cuts = "RP 0 1 37 1000 90 0 0 5", "RP 0 37 1 1000 -90 0 5 0"
    path = run_nec("FR 0 1 0 0 299.8 0", "EX 0 1 6 0 1 0", *cuts)
    assert cli("import patterns a.out --cut xy -o a.csv --json").json["elements"] == 1
    assert read_far_fields(path, None)[0].planes() == ["xz", "xy"]
    path = run_nec(
        "FR 0 2 0 0 290 10", "EX 0 1 6 0 1 0", cuts[0], "FR 0 2 0 0 290 10", "EX 0 2 6 0 1 0", cuts[0]
    )
    assert [field.position_m for field in read_far_fields(path, 300e6)] == [(0, 0, 0), (0.6, 0, 0)]


@pytest.mark.parametrize("load", ["LD 4 2 6 6 75 0", "LD 0 0 17 17 75 0 0", "LD 4 2 6 6 75 20"])
@pytest.mark.parametrize("range_m", ["", "100.3"])
def test_nec_realized_gain_is_its_own_gain_times_the_share_of_power_taken(load, range_m):
    path = run_nec(
        load, "LD 4 1 6 6 50 0", "FR 0 1 0 0 299.8 0", "EX 0 2 6 0 0 2", f"RP 0 1 1 1000 90 30 0 0 {range_m}"
    )
    text = path.read_text()
    input_w = float(text.split("INPUT POWER   =")[1].split()[0])
    gain_db = float(next(line for line in text.split("\n") if line.startswith("   90.00")).split()[4])
    (field,) = read_far_fields(path, None)
    realized_db = 10 * np.log10(field.gain_scale * (abs(field.fields) ** 2).sum())
    assert realized_db == pytest.approx(gain_db + 10 * np.log10(input_w / (2**2 / (8 * 75))), abs=0.01)


def test_the_cst_source_has_the_efficiency_that_its_header_states():
    (field,) = read_far_fields(shared_data("cst-bowtie/farfield_source_(f=5)_[1].ffs"), None)
    gain = field.gain_scale * (abs(field.fields) ** 2).sum(axis=1) * np.sin(np.radians(field.theta_deg))
    assert gain[field.phi_deg < 360].sum() * np.radians(2) ** 2 / (4 * np.pi) == pytest.approx(
        0.0264 / 0.5, rel=0.04
    )


@pytest.mark.parametrize(
    ("header", "problem"),
    [
        ("angle_deg,magnitude", "negative values"),
        ("angle_deg,re0,im0,re2,im2", "element 1 is missing"),
        ("angle_deg,re0,im0,re1", "im1 is missing"),
        ("angle_deg,gain_theta_db,phase_theta_deg,gain_phi_db", "phase of one polarization"),
        ("angle_deg,gain_db,phase", "does not state its unit"),
        ("angle_deg,frequency,gain_db", "does not state its unit"),
    ],
)
def test_what_can_be_read_two_ways_is_refused(header, problem):
    body = "".join(f"{angle}" + ",-1.5" * header.count(",") + "\n" for angle in range(-90, 91, 30))
    with pytest.raises(InputError, match=problem):
        read_far_fields(save("a.csv", f"{header}\n{body}"), None)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.csv", "Z (cm);X (mm);y_m\n0;0;0\n1,5;40;0\n0;0;0,02\n"),
        ("p.csv", "element,x_in,y_in,z_mm\n2,1.5748031496,0,15\n1,0,0,0\n3,0,0.7874015748,0\n"),
        (
            "p.xml",
            '<?xml version="1.0" encoding="utf-8"?>\n<MicArray>\n<pos Name="a" x="\t0" y="0" z="0"/>'
            '<pos x="0.04" y="0" z="1.5e-2"/>\n<pos x="0" y=".02" z="0"/></MicArray>',
        ),
        (
            "eep.txt",
            "Source Name File Name X Y Z\nA[1]:1 eep_1 0 0 0\nA 2:1 eep_2 4e-2 0 1.5e-2\nA3 eep_3 0 0.02 0\n",
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_positions_with_heights(name, text, encoding):
    unit, positions = read_positions(save(name, text, (encoding, "\r\n")))
    assert (unit, np.array(positions)) == (
        "mm",
        pytest.approx(np.array([[0, 0, 0], [40, 0, 15], [0, 20, 0]])),
    )


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("<MicArray><pos x='0' y='0'", "not well-formed"),
        ("<MicArray/>", "has no <pos"),
        ("<MicArray><pos x='0' y='nan' z='0'/></MicArray>", "microphone 0"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><a/>", "entities"),
    ],
)
def test_bad_xml_is_refused(text, problem):
    with pytest.raises(InputError, match=problem):
        read_positions(save("p.xml", text))


@pytest.mark.parametrize(
    "text",
    [
        "x_wl,z_wl,nx,ny,nz,rotation_deg\n0,0,0,0,1,0\n0.5,-0.1,0,1,0,90\n",
        "n,x_wl,z_wl,Normal theta (deg),Normal phi (deg),Rotation (rad)\n2,0.5,-0.1,90,90,1.5708\n"
        "1,0,0,0,0,0\n",
    ],
)
def test_positions_with_orientations(text):
    assert position_keys(save("p.csv", text)) == {
        "positions_wl": [[0, 0, 0], [0.5, 0, -0.1]],
        "normals": [[0, 0, 1], [0, 1, 0]],
        "rotation_deg": [0, 90],
    }


@pytest.mark.parametrize(
    ("header", "hertz", "unused"),
    [
        ("Angle (deg),Noise floor (dB),Gain (dB)", None, "Noise floor"),
        ("angle_deg,crosspol_db,gain_db", None, "crosspol_db"),
        ("angle_deg,temperature,gain_db", None, "temperature"),
        ("angle_deg,Gain 1GHz (dB),Gain 2GHz (dB)", 2e9, None),
        ("angle_deg,gain_2.4GHz_db,gain_2.45GHz_db", HZ, None),
    ],
)
def test_the_right_column_is_used_and_another_is_named(header, hertz, unused, recwarn):
    body = "".join(f"{angle},-40,-20\n" for angle in range(-90, 91, 30))
    (field,) = read_far_fields(save("a.csv", f"{header}\n{body}"), hertz)
    assert field.fields[:, 0] == pytest.approx(0.1)
    assert [unused in str(one.message) for one in recwarn] == ([True] if unused else [])


@given(
    st.lists(st.lists(st.floats(-1e30, 1e30), min_size=3, max_size=3), min_size=1, max_size=6),
    st.sampled_from([(" ", " "), (" ", "   "), (" ", "\t"), (",", ","), (",", ", "), (";", ";")]),
    st.sampled_from(["", " "]),
)
def test_the_fast_parser_gives_every_digit(monkeypatch, numbers, separators, margin):
    monkeypatch.setattr("hwbeam.base.tables.floats._CHUNK_CHARACTERS", 50)
    text = "".join(margin + separators[1].join(f"{value:.16e}" for value in row) + "\n" for row in numbers)
    assert plain_rows(f"\n{text}\n", 3, separators[0]).tolist() == numbers
    for damaged in (text + "1\n", text.replace("e", "x", 1), text + separators[1].join(["true"] * 3)):
        assert plain_rows(damaged, 3, separators[0]) is None
