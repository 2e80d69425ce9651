"""Known patterns and positions under many headers: read right, or refused with words that read them right."""

import shlex
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import hwbeam
from hwbeam.array.elementfiles import read_element_patterns
from hwbeam.array.farfield.positions import read_positions
from hwbeam.array.farfield.reading import read_far_fields
from hwbeam.array.pattern_symmetry import with_symmetry
from hwbeam.base.errors import InputError, ignoring_warnings, recording_warnings
from hwbeam.files.chamber import Layout
from hwbeam.files.cuts import read_pattern
from hwbeam.files.pattern_sets import read_pattern_set
from tests.farfield import writers
from tests.farfield.writers import Source, direction
from tests.support import db, line, plain_sum, sine

ANGLES = np.arange(-90.0, 91, 3)
ELEMENT = (1.2 + np.cos(np.radians(2 * ANGLES - 20))) / 2.2
BEAM_DB = np.maximum(db(plain_sum(line(8), np.ones(8), sine(ANGLES) - sine(21)) / 8), -70)
THETA, PHI = writers.grid(range(0, 181, 15), range(0, 360, 30))


def save(header, *columns, name="a.csv"):
    rows = (
        ",".join(f"{cell:.9g}" if not isinstance(cell, str) else cell for cell in row)
        for row in zip(*columns, strict=True)
    )
    Path(name).write_text("\n".join([header, *rows] if header else rows) + "\n")
    return Path(name)


def advice_in(message):
    return Path(shlex.split(str(message).rpartition(", give ")[2])[0])


def read_as_advised(read, path):
    """One refusal at most."""
    with ignoring_warnings():
        try:
            return read(path)
        except InputError as error:
            if "; to read it, give " not in str(error):
                raise
            return read(advice_in(error))


def warnings_of(read, path):
    with warnings.catch_warnings(), recording_warnings(texts := []):
        warnings.simplefilter("ignore")
        read(path)
    return texts


def element(path):
    return read_element_patterns([path], None)


def cut(path):
    return read_pattern(path, Layout(), 2.4e9)


def sphere(path):
    return read_far_fields(path, None)[0]


ANGLE_NAMES = ["Pan", "azimuth", "Zenith", "tilt", "Turntable position", "ang", "Rotor", "axis_b", "yaw"]
LEVEL_NAMES = ["Signal", "level", "S21", "Empfang", "rx", "Magnitude", "Total"]


@pytest.mark.parametrize(
    ("read", "wanted_db"), [(element, db(ELEMENT)), (cut, BEAM_DB)], ids=["element", "cut"]
)
@settings(max_examples=30, phases=[Phase.generate])
@given(st.data())
def test_one_cut_under_any_header(read, wanted_db, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    angle_unit = pick("deg", "rad")
    level_unit = pick("dB", "V")
    columns = {
        pick(*ANGLE_NAMES) + pick("", f" ({angle_unit})"): ANGLES
        if angle_unit == "deg"
        else np.radians(ANGLES),
        pick(*LEVEL_NAMES) + pick("", f" [{level_unit}]"): wanted_db - 7
        if level_unit == "dB"
        else 10 ** (wanted_db / 20),
    }
    columns |= pick({}, {"Operator": ["AB"] * len(ANGLES)}, {"Distance": 0 * ANGLES + 3})
    names = data.draw(st.permutations(list(columns)))
    step = pick(1, -1)
    found = read_as_advised(read, save(",".join(names), *(columns[name][::step] for name in names)))
    angles, level_db = found if read is cut else (found.angles_deg, db(found.fields[:, 0]))
    assert angles == pytest.approx(ANGLES, abs=1e-5)
    assert level_db - level_db.max() == pytest.approx(wanted_db - wanted_db.max(), abs=1e-4)


FIELD = Source().at(THETA, PHI)
LEVEL = np.linalg.norm(FIELD, axis=1)
VECTOR = FIELD[:, :1] * direction(THETA + 90, PHI) + FIELD[:, 1:] * direction(0 * PHI + 90, PHI + 90)


@pytest.mark.parametrize(
    "header",
    [
        "re(rEX) [V],im(rEX) [V],re(rEY) [V],im(rEY) [V],re(rEZ) [V],im(rEZ) [V]",
        "Ex_real,Ex_imag,Ey_real,Ey_imag,Ez_real,Ez_imag",
        "ReEx,ImEx,ReEy,ImEy,ReEz,ImEz",
        "re_x,im_x,re_y,im_y,re_z,im_z",
    ],
)
def test_cartesian_components(header, recwarn):
    found = sphere(save(f"Zenith,Azimuth,{header}", THETA, PHI, *writers.parts(VECTOR).T))
    assert found.fields == pytest.approx(FIELD, abs=1e-6)
    assert not recwarn
    turned = save(f"theta,phi,{header}", THETA, PHI, *writers.parts(VECTOR[:, [2, 0, 1]]).T)
    assert "is radial" in warnings_of(sphere, turned)[0]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("a,b,c", (THETA, PHI, db(LEVEL) - 30)),
        ("", (PHI, THETA, db(LEVEL) - 30)),
        ("theta,phi,gain", (np.radians(THETA), np.radians(PHI), LEVEL**2 / np.max(LEVEL**2) * 0.9 + 0)),
        ("theta_deg,phi_deg,gain_db", (np.radians(THETA), np.radians(PHI), db(LEVEL))),
        ("phi,elevation,f,dBi", (PHI, 90 - THETA, 0 * PHI + 2.4, db(LEVEL))),
        ("theta,phi,V dB,H dB,Tot dB", (THETA, PHI, db(FIELD[:, 0]), db(FIELD[:, 1]), db(LEVEL))),
        ("theta,phi,tilt,Norm. (dB),Raw (dB)", (THETA, PHI, 0 * PHI + 2, db(LEVEL / LEVEL.max()), db(LEVEL))),
        ("theta,phi,Noise (dB),Level (dB)", (THETA, PHI, -PHI, db(LEVEL))),
        ("theta,phi,magnitude", (THETA, PHI, db(LEVEL) - 30)),
    ],
)
def test_a_sphere_under_other_headers(header, columns):
    found = read_as_advised(sphere, save(header, *columns))
    level = np.linalg.norm(found.fields, axis=1)
    assert np.array([found.theta_deg, found.phi_deg]) == pytest.approx(np.array([THETA, PHI]))
    assert level / level.max() == pytest.approx(LEVEL / LEVEL.max(), abs=1e-6)


@pytest.mark.parametrize("form", ["vectors", "transposed", "mesh", "across", "bare across"])
def test_a_matrix_over_theta_and_phi(form):
    matrix = (db(LEVEL) - 30).reshape(13, 12)
    thetas, phis = np.unique(THETA), np.unique(PHI)
    path = Path("a.mat")
    if form == "mesh":
        savemat(path, {"THETA": THETA.reshape(13, 12), "PHI": PHI.reshape(13, 12), "G": matrix})
    elif form.endswith("across"):
        corner = "theta" if form == "bare across" else "theta\\phi"
        path = save(",".join([corner, *(f"{one:g}" for one in phis)]), thetas, *matrix.T)
    else:
        savemat(path, {"phi": phis, "theta": thetas, "pattern": matrix.T if form == "transposed" else matrix})
    with ignoring_warnings():
        found = sphere(path)
    wanted = np.linalg.norm(Source().at(found.theta_deg, found.phi_deg), axis=1)
    assert len(wanted) == len(LEVEL)
    assert db(found.fields[:, 0]) == pytest.approx(db(wanted) - 30, abs=1e-5)


def test_units_that_the_user_gives_keep_the_components():
    parts = [part for one in FIELD.T for part in (abs(one), np.angle(one))]
    found = read_as_advised(
        sphere, save("theta,phi,mag_theta,phase_theta,mag_phi,phase_phi", THETA, PHI, *parts)
    )
    assert found.fields == pytest.approx(FIELD, abs=1e-6)


@pytest.mark.parametrize("moment", [(1, 0, 0), (0, 1j, 0), (0, 0, 1)])
@pytest.mark.parametrize(
    ("thetas", "phis"),
    [
        (range(0, 91, 15), range(0, 91, 15)),
        (range(0, 91, 15), range(180, 271, 45)),
        (range(0, 91, 15), range(0, 181, 30)),
        (range(0, 91, 15), range(-90, 91, 30)),
        (range(-90, 91, 15), range(0, 91, 15)),
    ],
)
def test_a_part_of_a_dipole_gives_the_whole_field(moment, thetas, phis):
    angles = writers.grid(thetas, phis)
    source = Source(moment)
    path = save("theta,phi,re_theta,im_theta,re_phi,im_phi", *angles, *writers.parts(source.at(*angles)).T)
    with pytest.warns(hwbeam.HwbeamWarning, match="is mirrored.*a.csv#symmetry=none"):
        (whole,) = with_symmetry("a.csv", [sphere(path)], None)
    assert whole.fields == pytest.approx(source.at(whole.theta_deg, whole.phi_deg), abs=1e-6)
    assert (
        len(
            {
                tuple(np.sign(one[:2]))
                for one in direction(whole.theta_deg, whole.phi_deg).round(6)
                if one.all()
            }
        )
        == 4
    )


def test_a_front_that_faces_x_is_not_mirrored_to_its_back():
    theta, phi = writers.grid(range(0, 181, 15), range(-90, 91, 15))
    field = sphere(save("theta,phi,magnitude", theta, phi, abs(direction(theta, phi)[:, 0])))
    assert with_symmetry("a.csv", [field], None) == [field]


def steering(path, elements, theta_deg, phi_deg, **more):
    with ignoring_warnings():
        array = hwbeam.design(None, elements=elements, element_patterns=str(path), **more).evaluation.array
    u, v, _ = direction(np.array(theta_deg, float), np.array(phi_deg, float)).T
    return abs(array.steering_vectors(u, v))[:, 0]


def test_half_a_cut_and_a_turned_cut():
    half = ANGLES[ANGLES >= 0]
    path = save("theta_deg,magnitude", half, np.cos(np.radians(half / 2)) ** 4)
    wanted = np.cos(np.radians([20, 20, 30])) ** 4
    for name, elements, phis in (
        (path, 4, [0, 180, 180]),
        (f"{path}#symmetry=rotational", "2x2", [10, 130, 250]),
    ):
        level = steering(name, elements, [0, 40, 40, 60], [0, *phis])
        assert level[1:] / level[0] == pytest.approx(wanted, abs=2e-3)


def test_a_mirror_may_not_move_an_element():
    angles = writers.grid(range(0, 91, 15), range(0, 91, 15))
    fields = np.column_stack([Source((1, 0, 0), (x, 0, 0)).at(*angles)[:, 0] for x in (-0.25, 0.25)])
    save("theta,phi,re0,im0,re1,im1", *angles, *writers.parts(fields).T)
    with pytest.raises(InputError, match="would mirror its position"):
        hwbeam.design(None, elements=2, element_patterns="a.csv#symmetry=quadrant")


def test_azimuth_follows_the_array_or_each_element():
    azimuth, elevation = writers.grid(range(-180, 181, 10), range(-90, 91, 10))
    level = 2 + np.cos(np.radians(elevation)) * np.cos(np.radians(azimuth - 30)) + 0.5 * sine(elevation)
    path = save("az,el,magnitude", azimuth, elevation, level)
    wanted = np.array([3, 2, 2.5])  # toward azimuth 30, toward 120, and straight up
    for found in (
        steering(path, 5, [90, 90, 0], [30, 120, 0], layout="ring"),
        steering(f"{path}#up=z", "2x2", [90, 90, 0], [30, 120, 0]),
        steering(path, "2x2", [30, 60, 90], [0, 180, 90]),
    ):
        assert found / found[0] == pytest.approx(wanted / 3, abs=0.01)
    # Element 0 of the ring faces +x, and has azimuth 30 toward +y.
    facing = steering(path, 5, [90, 90, 0], [30, 120, 0], layout="ring", facing="outward")
    assert facing / facing[0] == pytest.approx(wanted / 3, abs=0.01)


@pytest.mark.parametrize("read", [element, cut])
def test_one_of_several_sweeps_and_another_boresight(read):
    def level_db(found):
        levels = found[1] if read is cut else db(found.fields[:, 0])
        return pytest.approx(levels - levels.max(), abs=1e-5)

    wanted = db(ELEMENT / ELEMENT.max())
    both = save(
        "pol,angle_deg,gain_db", np.repeat(["V", "H"], 61), np.tile(ANGLES, 2), np.r_[wanted, 0 * wanted - 30]
    )
    assert wanted == level_db(read_as_advised(read, both))
    assert wanted == level_db(read_as_advised(read, save("angle_deg,gain_db", ANGLES + 180, wanted)))
    with pytest.raises(InputError, match="radix=16 does not apply"), ignoring_warnings():
        read(Path("a.csv#boresight=180,radix=16"))


@pytest.mark.parametrize("read", [element, cut])
def test_a_spike_and_linear_levels_are_named(read):
    spiked = db(ELEMENT) + 25 * (ANGLES == -42)
    assert "reading at -42 deg stands 2" in warnings_of(read, save("angle_deg,gain_db", ANGLES, spiked))[0]
    assert warnings_of(read, save("angle_deg,gain_db", ANGLES, BEAM_DB)) == []
    (doubt,) = warnings_of(read, save("angle_deg,gain_db", ANGLES, ELEMENT))
    assert (str(advice_in(doubt)), warnings_of(read, advice_in(doubt))) == (
        "a.csv#level=gain_db:amplitude",
        [],
    )


@pytest.mark.parametrize("other", ["Current", "Voltage", "RF", "sensor", "Tilt (deg)", "Quadrature"])
def test_a_readout_beside_the_level_changes_nothing(other):
    path = save(f"Azimuth (deg),{other},Amplitude", ANGLES, 2 + ANGLES / 1e4, ELEMENT)
    with ignoring_warnings():
        assert element(path).fields[:, 0] == pytest.approx(ELEMENT)
        assert cut(path)[1] == pytest.approx(db(ELEMENT / ELEMENT.max()), abs=1e-6)


@pytest.mark.parametrize("rows", [[BEAM_DB], [BEAM_DB, ELEMENT]])
@pytest.mark.parametrize("label", [[], ["x"]])
def test_angles_in_the_first_row(rows, label):
    path = save("", *([label * (1 + len(rows))] if label else []), *np.transpose([ANGLES, *rows]))
    assert read_as_advised(cut, path)[1] == pytest.approx(BEAM_DB, abs=1e-5)
    assert db(read_as_advised(element, path).fields[:, 0]) == pytest.approx(BEAM_DB, abs=1e-5)


def test_no_spike_is_seen_in_noise_or_in_shuffled_rows():
    random = np.random.default_rng(1)
    noise = db(random.rayleigh(size=1801))
    assert warnings_of(cut, save("angle_deg,gain_db", np.linspace(-90, 90, 1801), noise)) == []
    rows = random.permutation(len(THETA))
    steep = -0.6 * THETA[rows]
    assert (
        warnings_of(
            lambda path: hwbeam.import_patterns(path, "b.csv", cut="xz"),
            save("theta,phi,gain_db", THETA[rows], PHI[rows], steep),
        )
        == []
    )


def test_a_cut_in_radians_under_a_header_in_degrees():
    (doubt,) = warnings_of(cut, save("angle_deg,level_db", np.radians(ANGLES), BEAM_DB))
    assert cut(advice_in(doubt))[0] == pytest.approx(ANGLES, abs=1e-5)


def test_dropped_phases_are_named_with_the_words_that_use_them():
    phases = [2.0 * ANGLES, -1.5 * ANGLES]
    path = save(
        "angle_deg,gain1_db,alpha,gain2_db,beta", ANGLES, db(ELEMENT), phases[0], -db(ELEMENT), phases[1]
    )
    (doubt,) = (one for one in warnings_of(element, path) if "looks like one" in one)
    wanted = np.column_stack([ELEMENT, 1 / ELEMENT]) * np.exp(1j * np.radians(phases).T)
    assert element(advice_in(doubt)).fields == pytest.approx(wanted, abs=1e-6)


def test_a_cut_through_azimuth_and_elevation_or_cartesian_components():
    azimuth, elevation = writers.grid(ANGLES, [-10, 0, 10])
    path = save(
        "Pan (deg),Tilt (deg),Co-pol (dB),X-pol (dB)",
        azimuth,
        elevation,
        np.repeat(BEAM_DB, 3) - elevation * azimuth / 99,
        -azimuth,
    )
    assert read_as_advised(cut, path)[1] == pytest.approx(BEAM_DB, abs=1e-4)
    vector = np.outer(10 ** (BEAM_DB / 20), [1, 2j, 3]) * np.exp(1j * np.outer(ANGLES, [1, 2, 3]))
    path = save("theta_deg,re Ex,im Ex,re Ey,im Ey,re Ez,im Ez", ANGLES, *writers.parts(vector).T)
    assert cut(path)[1] == pytest.approx(BEAM_DB, abs=1e-4)


def test_several_cuts_in_rows_in_a_folder_or_by_an_unknown_name():
    beams = [BEAM_DB, BEAM_DB[::-1]]
    Path("cuts").mkdir()
    for number, beam in enumerate(beams):
        save("a,b", ANGLES, beam, name=f"cuts/{number}.csv")
    save(
        ",".join(["name", *(f"{angle:g}" for angle in ANGLES)]),
        [-20, 20],
        *np.transpose(beams),
        name="rows.csv",
    )
    save("trial,angle_deg,level_db", np.repeat([4, 9], 61), np.tile(ANGLES, 2), np.concatenate(beams))
    for name in ("cuts", "rows.csv#values=level:db", "a.csv"):
        found = read_as_advised(lambda path: read_pattern_set([path], 2, Layout(), None), Path(name))
        assert np.array([level_db for _, level_db in found]) == pytest.approx(np.array(beams), abs=1e-4)


PLACES = np.array([[0, 0], [31.5, 0], [70, 0], [0, 40], [31.5, 40], [70, 40]])


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("x,y", PLACES.T),
        ("", PLACES.T),
        ("No.,East,North", (np.arange(1, 7), *PLACES.T)),
        ("Y pos,X pos", PLACES.T[::-1]),
        ("across (cm),along (cm)", PLACES.T / 10),
        ("x_mm,height", PLACES.T),
        ("x_mm,y_mm,x_wl,y_wl", (*PLACES.T, *PLACES.T / 60)),
        ("x (inch),y (ft)", (PLACES / [25.4, 304.8]).T),
    ],
)
def test_positions_under_other_headers(header, columns):
    unit, positions = read_as_advised(read_positions, save(header, *columns))
    assert (unit, np.array(positions)) == ("mm", pytest.approx(PLACES))


def test_an_unused_length_beside_positions_is_named():
    (doubt,) = (
        one
        for one in warnings_of(read_positions, save("x_mm,y_mm,Height (cm)", *PLACES.T, PLACES[:, 0] / 7))
        if "lack" in one
    )
    assert np.array(read_positions(advice_in(doubt))[1])[:, 2] == pytest.approx(PLACES[:, 0] / 0.7)
