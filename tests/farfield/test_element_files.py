"""Element patterns from files, on an array, against the closed form that they were written from."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hwbeam
from hwbeam import InputError
from hwbeam.array.spec import ArraySpec
from hwbeam.array.steering import polarized_steering_vectors
from tests.farfield import writers
from tests.farfield.writers import LIGHT, Source

HZ = 3e9
HEMISPHERE = np.arange(0, 91, 10), np.arange(0, 361, 15)
PLACES = [(x, y, 0) for y in (-0.3, 0.3) for x in (-0.6, 0, 0.6)]
GRID = {"elements": [3, 2], "spacing_wl": 0.6}
RANDOM = np.random.default_rng(1)
WEIGHTS = RANDOM.normal(size=(6, 2)) @ [1, 1j]
THETA, PHI = np.append(RANDOM.uniform(0, 90, 200), [0, 90]), RANDOM.uniform(0, 360, 202)


def sources(places=PLACES, ratio=1.0, offset=(0, 0, 0)):
    """Each a little unlike the others."""
    return [
        Source((8 + 0.3 * n, 2j - 0.2 * n, 1), tuple(ratio * np.add(place, offset)))
        for n, place in enumerate(places)
    ]


def folder(texts, name="port_{}.ffd", first=8):
    """Numbered across 10, so that an alphabetical order would be wrong."""
    Path("patterns").mkdir(exist_ok=True)
    for old in Path("patterns").iterdir():
        old.unlink()
    for number, text in enumerate(texts, first):
        Path("patterns", name.format(number)).write_text(text)
    return "patterns"


def ffds(elements, angles=HEMISPHERE):
    return folder(writers.ffd({HZ: source}, *angles) for source in elements)


def build(patterns, hertz=None, **keys):
    """The array, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        array = ArraySpec(element_patterns=patterns, **keys).build(hertz, Path())
    return array, "\n".join(str(one.message) for one in caught)


def error(array, elements, theta=THETA, phi=PHI):
    """The largest error of the total field, against its peak."""
    weights = np.resize(WEIGHTS, len(elements))
    wanted = np.linalg.norm(
        sum(w * one.at(theta, phi) for w, one in zip(weights, elements, strict=True)), axis=1
    )
    found = np.linalg.norm(polarized_steering_vectors(array, writers.direction(theta, phi)) @ weights, axis=0)
    return np.abs(found - wanted).max() / wanted.max()


@settings(max_examples=12)
@given(
    st.sampled_from(
        [
            (np.arange(0, 181, 10), np.arange(0, 361, 15)),
            (np.arange(0, 181, 10), np.arange(-180, 180, 15)),
            (np.arange(-180, 181, 10), np.arange(0, 180, 15)),
            (np.arange(0, 360, 10), np.arange(-90, 91, 15)),
        ]
    ),
    st.booleans(),
    st.tuples(*[st.floats(-1, 1)] * 3),
)
def test_the_whole_sphere_with_any_origin_and_with_or_without_position_phase(angles, includes, origin):
    written = sources(PLACES if includes else np.zeros((6, 3)), offset=origin)
    array, said = build(ffds(written, angles), **GRID)
    assert error(array, sources(), 2 * THETA, PHI) < 1e-3
    assert ("lack the position phase" in said) == (not includes)


def test_a_large_array_on_a_coarse_grid_with_its_origin_in_a_corner():
    """The position phase turns by up to 8 radians from one sample to the next."""
    places = [(0.7 * x, 2.1 * y, 0) for y in range(2) for x in range(8)]
    array, _ = build(ffds(sources(places)), elements=[8, 2], spacing_wl=[0.7, 2.1])
    assert error(array, sources(places)) < 1e-3


def test_a_hemisphere_has_nothing_behind_it_and_a_part_is_named():
    array, said = build(ffds(sources()), **GRID)
    assert error(array, sources()) < 1e-3 and not said
    assert not polarized_steering_vectors(array, writers.direction(THETA[:200] + 90.01, PHI[:200])).any()
    array, said = build(ffds(sources(), (np.arange(20, 71, 10), np.arange(-60, 61, 10))), **GRID)
    assert "covers theta 20 to 70 and phi -60 to 60" in said
    assert error(array, sources(), 20 + THETA * 5 / 9, PHI / 3 - 60) < 1e-3


@pytest.mark.parametrize(
    ("written", "keys", "problem"),
    [
        (sources(), {"add_position_phase": True}, "already hold"),
        (sources(-np.array(PLACES)), {}, "mirrored"),
        (sources([PLACES[n] for n in (0, 3, 1, 4, 2, 5)]), {}, "order of the elements"),
        (sources([PLACES[n] for n in (1, 0, 2, 3, 4, 5)]), {}, "order of the elements"),
        (sources(ratio=2), {}, "check the spacing"),
        (sources()[:5], {}, "5 elements"),
    ],
)
def test_patterns_that_are_not_this_arrays_are_refused(written, keys, problem):
    with pytest.raises(InputError, match=problem):
        build(ffds(written), **GRID, **keys)


def test_noisy_measurements_with_gaps_and_a_dead_element():
    theta, phi = writers.grid(np.arange(0, 91, 5), np.arange(0, 360, 10))
    texts, elements = [], sources()
    elements[2] = Source((0, 0, 0))
    for source in elements:
        kept = RANDOM.random(len(theta)) > 0.03  # other rows are missing in each file
        fields = source.at(theta, phi) + 0.02 * RANDOM.normal(size=(len(theta), 2))
        fields[RANDOM.random(len(theta)) < 0.03] = complex(np.nan, np.nan)
        body = writers.rows(theta[kept], phi[kept], writers.parts(fields[kept]), separator=",")
        texts.append("theta_deg,phi_deg,re_etheta,im_etheta,re_ephi,im_ephi\n" + body)
    array, said = build(folder(texts, "el{}.csv"), **GRID)
    assert error(array, elements) < 0.02 and "has gaps" in said


@pytest.mark.parametrize("axes", ["az_deg,el_deg", "u,v"])
def test_one_table_of_every_element_on_another_grid(axes):
    first, second = writers.grid(*[np.arange(-90, 91, 7.5)] * 2)
    u, v = np.sin(np.radians(first)) * np.cos(np.radians(second)), np.sin(np.radians(second))
    theta, phi = (
        np.degrees(np.arcsin(np.hypot(u, v).clip(0, 1))),
        np.degrees(np.arctan2(v.round(9), u.round(9))),
    )
    text = f"port,{axes},re_rhcp,im_rhcp,re_lhcp,im_lhcp\n"
    for port, source in reversed(list(enumerate(sources(), 1))):
        where = (u, v) if axes == "u,v" else (first, second)
        text += writers.rows(
            0 * u + port, *where, writers.parts(writers.circular(source.at(theta, phi))), separator=","
        )
    Path("all.csv").write_text(text)
    assert error(build("all.csv", **GRID)[0], sources(), 0.9 * THETA, PHI) < 5e-3


def element_list(places_wl):
    lines = (
        f"A[{n}]:1 port_{n} " + writers.rows([np.array(at) * LIGHT / HZ]) for n, at in enumerate(places_wl, 8)
    )
    Path("patterns/exportelement.txt").write_text("Source Name   File Name   X   Y   Z\n" + "".join(lines))


def test_hfss_positions_give_the_array_and_its_order():
    order = [0, 3, 1, 4, 2, 5]  # y fastest
    listed = [sources()[n] for n in order]
    ffds(one.centred for one in listed)
    element_list([np.add(one.place_wl, 1) for one in listed])
    Path("patterns/notes.md").touch()
    array, said = build("patterns")
    assert error(array, listed) < 1e-3 and said.endswith("not used as element patterns: notes.md")
    array, said = build("patterns/exportelement.txt", **GRID)
    assert error(array, sources()) < 1e-3 and "another order" in said
    with pytest.raises(InputError, match="describe none"):
        build("patterns", elements=[2, 3])
    Path("patterns/port_10.ffd").unlink()
    with pytest.raises(InputError, match=r"port_10\.ffd"):
        build("patterns")


def test_a_line_along_y_becomes_a_line_along_x():
    elements = sources([(0, 0.6 * n, 0) for n in range(4)])
    ffds(elements)
    with pytest.raises(InputError, match="the axes"):
        build("patterns", spacing_wl=0.6)
    chosen = build("patterns", spacing_wl=0.6, cut="yz")[0]
    element_list([one.place_wl for one in elements])
    angles = np.arange(-85.0, 86, 7)
    wanted = np.linalg.norm(sum(one.at(angles, 0 * angles + 90) for one in elements), axis=1)
    for array in (chosen, build("patterns")[0]):
        assert abs(hwbeam.pattern(array, np.ones(4), np.sin(np.radians(angles)))) == pytest.approx(
            wanted, abs=0.1
        )


def test_each_file_in_a_folder_is_used_or_named():
    ffds(sources())
    Path("patterns/array_total.ffd").write_text(writers.ffd({HZ: Source()}, *HEMISPHERE))
    Path("patterns/model.aedt").touch()
    array, said = build("patterns", **GRID)
    assert error(array, sources()) < 1e-3 and "array_total.ffd, model.aedt" in said
    Path("patterns/port_13.ffd").rename("patterns/port_15.ffd")
    assert "jump from port_12.ffd to port_15.ffd" in build("patterns", **GRID)[1]


def at_ratio(ratio):
    """A feed line turns the phase by 100 degrees for each tenth of the frequency."""
    turn = np.exp(-1j * np.radians(1000) * ratio) * ratio
    return [Source(tuple(turn * np.array(one.moment)), one.place_wl) for one in sources(ratio=ratio)]


@pytest.mark.parametrize("kind", ["ffs", "CST ASCII"])
def test_several_frequencies_and_those_between(kind):
    ratios = (0.9, 1, 1.1)
    if kind == "ffs":
        folder(
            (writers.ffs({HZ * r: at_ratio(r)[n] for r in ratios}, *HEMISPHERE) for n in range(6)), "{}.ffs"
        )
    else:
        folder([])
        for ratio in ratios:
            for port, source in enumerate(at_ratio(ratio), 1):
                text = writers.cst_ascii(source, *HEMISPHERE, "E   ", "V/m")
                Path(f"patterns/farfield (f={3 * ratio:g}) [{port}].txt").write_text(text)
    array = pickle.loads(pickle.dumps(build("patterns", HZ, **GRID)[0]))  # as a study's workers get it
    assert error(array, at_ratio(1)) < 1e-3 and error(array.scaled(1.1), at_ratio(1.1)) < 1e-3
    with pytest.warns(hwbeam.HwbeamWarning, match="interpolated between"):
        assert error(array.scaled(0.96), at_ratio(0.96)) < 1e-3
    between, _ = build("patterns", 1.04 * HZ, elements=[3, 2], spacing_wl=0.6 * 1.04)
    assert error(between, at_ratio(1.04)) < 1e-3
    for refused in (
        lambda: array.scaled(1.2),
        lambda: build("patterns", **GRID),
        lambda: build("patterns", 1e9, **GRID),
    ):
        with pytest.raises(InputError, match=r"2\.7e\+09"):
            refused()


def test_elements_driven_with_unequal_power_are_put_on_one_scale():
    folder((writers.ffs({HZ: one}, *HEMISPHERE, watts=1 + n) for n, one in enumerate(sources())), "{}.ffs")
    array, _ = build("patterns", **GRID)
    assert error(array, sources()) < 1e-3
    assert array.element_model.gain_scale == pytest.approx(writers.gain(1))


def test_each_element_in_its_own_direction_and_in_single_precision(monkeypatch):
    monkeypatch.setattr("hwbeam.array.sphere_patterns._MOST_IN_DOUBLE", 0)
    model = build(ffds(sources()), **GRID)[0].element_model
    directions = writers.direction(THETA[:12], PHI[:12]).reshape(2, 6, 3)
    found = np.linalg.norm(model.fields(directions), axis=-1)
    wanted = [np.linalg.norm(one.at(THETA[n:12:6], PHI[n:12:6]), axis=1) for n, one in enumerate(sources())]
    assert found.dtype == np.float32 and found == pytest.approx(np.transpose(wanted), rel=1e-3)


@pytest.mark.parametrize("header", ["mag{0}_db,phase{0}_deg", "Gain {0} (dBi),Phase {0} [deg]"])
def test_a_cut_in_db_and_phase_with_gaps(header):
    angles, x = np.arange(-90.0, 91, 5), 0.5 * np.arange(-2, 3)

    def field(angles):
        slant = np.radians(angles)[:, None]
        return (1.2 + np.cos(slant + 0.1 * x)) * np.exp(2j * np.pi * np.sin(slant) * x)

    columns = np.stack([20 * np.log10(abs(field(angles))), np.angle(field(angles), deg=True)], axis=-1)
    columns[[10, 11], 4, 0], columns[20, 0] = -999, np.nan
    names = ",".join(header.format(n) for n in range(1, 6))
    Path("a.csv").write_text(
        f"Angle (deg),{names}\n" + writers.rows(angles, columns.reshape(37, 10), separator=",")
    )
    array, said = build("a.csv")
    between = np.arange(-89.0, 90, 3)
    assert array.steering_vectors(np.sin(np.radians(between))) == pytest.approx(field(between), abs=1e-3)
    assert "gaps at 3 angles, up to 15 degrees" in said


def test_one_cut_of_gain_serves_a_planar_array_and_cuts_of_each_element_do_not():
    angles = np.arange(-90.0, 91, 5)
    gain_db = 5 + 20 * np.log10(0.1 + np.cos(np.radians(angles)))
    Path("a.csv").write_text("Theta [deg],Gain [dBi]\n" + writers.rows(angles, gain_db, separator=","))
    array, said = build("a.csv", **GRID)
    found = abs(array.steering_vectors(*writers.direction(THETA, PHI).T[:2])[:, 0])
    assert (
        found == pytest.approx(10**0.25 * (0.1 + np.cos(np.radians(THETA))), abs=1e-4)
        and "every plane" in said
    )
    header = ",".join(f"gain{n}_db" for n in range(6))
    Path("a.csv").write_text(f"angle_deg,{header}\n" + writers.rows(angles, *[gain_db] * 6, separator=","))
    with pytest.raises(InputError, match="describes a line"):
        build("a.csv", **GRID)


def test_an_element_that_faces_another_axis_draws_a_warning():
    theta, phi = writers.grid(np.arange(0, 181, 10), np.arange(0, 360, 15))
    gain_db = 20 * writers.direction(theta, phi)[:, 0]
    Path("a.csv").write_text("theta_deg,phi_deg,gain_db\n" + writers.rows(theta, phi, gain_db, separator=","))
    assert "most toward theta 90, phi 0" in build("a.csv", **GRID)[1]


def test_angles_as_a_turntable_reports_them():
    texts = []
    for source in sources():
        theta, phi = (one + RANDOM.uniform(-0.05, 0.05, len(one)) for one in writers.grid(*HEMISPHERE))
        texts.append(writers.table(source, theta, phi))
    array, said = build(folder(texts, "{}.csv"), **GRID)
    assert error(array, sources()) < 3e-3 and not said


def test_two_sweeps_in_one_table_and_too_many_samples_are_refused(monkeypatch):
    first, second = (writers.table(one, *writers.grid(*HEMISPHERE)) for one in sources()[:2])
    Path("a.csv").write_text(first + second.partition("\n")[2])
    with pytest.raises(InputError, match="appears twice"):
        build("a.csv", **GRID)
    monkeypatch.setattr("hwbeam.array.farfield.elements.MAX_SAMPLES", 1000)
    with pytest.raises(InputError, match="6 patterns of 250 directions"):
        build(ffds(sources()), **GRID)


def test_a_component_that_is_not_there_is_refused():
    Path("a.ffd").write_text(writers.ffd({HZ: Source((8, 0, 0))}, *HEMISPHERE))
    with pytest.raises(InputError, match="no E-phi"):
        build("a.ffd", elements=4, component="phi")
    assert build("a.ffd", elements=4, component="phi", cut="yz")[0].polarization == "phi"


def test_the_two_cuts_of_an_msi_file_add_up_on_a_planar_array():
    angles = np.arange(360)
    signed = (angles + 180) % 360 - 180
    cuts = writers.rows(angles, (signed / 30) ** 2), writers.rows(angles, ((signed - 10) / 20) ** 2)
    Path("a.msi").write_text("NAME a\nHORIZONTAL 360\n{}VERTICAL 360\n{}".format(*cuts))
    azimuth, elevation = np.radians([30, -50])
    found = build("a.msi", **GRID)[0].steering_vectors(np.sin(azimuth) * np.cos(elevation), np.sin(elevation))
    assert 20 * np.log10(abs(found)) == pytest.approx(-1 - 4, abs=0.01)


@pytest.mark.parametrize(("name", "is_doubtful"), [("x{}_y{}.ffd", True), ("row{}_col{}.ffd", False)])
def test_names_with_two_numbers_that_may_run_along_y_draw_a_warning(name, is_doubtful):
    ffds(sources())
    for number in range(6):
        Path(f"patterns/port_{8 + number}.ffd").rename(Path("patterns", name.format(*divmod(number, 3))))
    assert ("numbered along x first" in build("patterns", **GRID)[1]) == is_doubtful
