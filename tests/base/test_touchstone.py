"""Files as the Touchstone specification allows them, against circuits whose S-parameters are known."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwbeam import HwbeamWarning, InputError
from hwbeam.base.touchstone import read_touchstone
from tests.support import shared_data

V2 = "[Version] 2.0\n# Hz {} RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {}\n"
ROW = " 0.1 0 0.5 0.25 0.3 0 0.2 0\n"
S = np.array([[0.1, 0.3], [0.5 + 0.25j, 0.2]])


def read(text, name="a.s2p"):
    Path(name).write_text(text)
    return read_touchstone(Path(name))


@pytest.mark.parametrize(
    "text",
    [
        "# Hz Y RI R 50\n1 2 0 -2 0 -2 0 2 0",  # version 1 divides by the reference
        V2.format("Y", "12_21") + "[Network Data]\n1 .04 0 -.04 0 -.04 0 .04 0\n[End]",
        "# Hz H RI R 50\n1 .5 0 -1 0 1 0 0 0",
        V2.format("H", "21_12") + "[Network Data]\n1 25 0 -1 0 1 0 0 0",
        V2.format("G", "21_12") + "[Network Data]\n1 0 0 1 0 -1 0 25 0",
        V2.format("S", "21_12") + "[Matrix Format] Upper\n[Network Data]\n1 .2 0 .8 0 .2 0",
        V2.format("S", "21_12") + "[Matrix Format] Lower\n[Network Data]\n1 .2 0\n.8 0 .2 0",
    ],
)
def test_a_series_resistor_of_25_ohms(text):
    assert read(text).s[0] == pytest.approx(np.array([[0.2, 0.8], [0.8, 0.2]]))


def test_a_shunt_resistor_between_two_references():
    text = V2.format("Z", "12_21") + "[Reference] 50\n75\n[Network Data]\n1" + " 150 0" * 4
    s = read(text, "a.ts").s[0]
    assert (s[0, 0], s[1, 0]) == pytest.approx((0, np.sqrt(50 / 75)))  # 150 beside 75 ohms is 50


@pytest.mark.parametrize(
    "text",
    [
        f"# RI R 50 S GHz\n1{ROW}2{ROW}",
        f"# ri\n1{ROW}2{ROW}",
        f"# MHz RI\n# Hz DB\n1000{ROW}2000{ROW}",
        f"# RI\n1{ROW}2{ROW}! noise\n2 0.7 0.6 69 0.4\n3 2.7 0.5 -33 0.4",
        f"# RI\n1{ROW}1{ROW}2{ROW}2{ROW}",
        f"# RI\n2{ROW}1{ROW}",
        f"# RI R 50,0\n1{ROW}2{ROW}".replace(".", ","),
        V2.format("S", "21_12")
        + "[Number of Frequencies] 2\n[Begin Information]\n[Number of Ports] 9\n1 2 3\n[End Information]\n"
        + f"[Network Data]\n1e9\n{ROW}2e9{ROW}[Noise Data]\n1e9 0.7 0.6 69 19\n[End]\n",
    ],
)
def test_layouts_of_one_network(text):
    network = read(text)
    assert network.frequencies_hz.tolist() == [1e9, 2e9]
    assert network.s == pytest.approx(np.array([S, S]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# RI\n1 0.1 0\n2 0.1 0\n3 0.1 0\n", "number of ports"),
        (f"# RI\n1{ROW}2 0.1 0 0.5 0.25 0.3 0 0.2\n3{ROW}", "line 3"),
        (f"# RI\n1{ROW}2 0.1 0", "cut short"),
        (f"# RI\n1{ROW}1 0.1 0 -0.5 0 0.3 0 0.2 0", "one sweep"),
        (f"# RI MA\n1{ROW}", "option line"),
        (f"# RI\n1{ROW}".replace("0.5", "nan"), "finite"),
        (V2.format("S", "21_12") + f"[Number of Frequencies] 3\n[Network Data]\n1{ROW}", "has 1 freq"),
        (V2.format("S", "21_12") + f"[Mixed-Mode Order] D1,2 C1,2\n[Network Data]\n1{ROW}", "mixed-mode"),
    ],
)
def test_damaged_files_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_spellings_outside_the_specification():
    assert read(f"# Hz S RI R (50+0j)\n1.0D+9{ROW}").frequencies_hz.tolist() == [1e9]
    with pytest.warns(HwbeamWarning, match="no .Two-Port Data Order"):
        assert read(f"[Version] 2.0\n# RI\n[Network Data]\n1{ROW}").s[0] == pytest.approx(S)


@given(ports=st.integers(1, 6), form=st.sampled_from(["ri", "ma", "db"]), seed=st.integers(0, 99))
def test_what_scikit_rf_writes_reads_back(ports, form, seed):
    import skrf

    s = np.random.default_rng(seed).normal(size=(3, ports, ports, 2)) @ [1, 1j]
    skrf.Network(f=[1, 2, 3], f_unit="MHz", s=s).write_touchstone("a", form=form)
    assert read_touchstone(Path(f"a.s{ports}p")).s == pytest.approx(s)


@pytest.mark.parametrize("name", ["nanovna-raw/dut_raw_21.s2p", "cst-bowtie/MWS-run-0003.s5p"])
def test_real_exports_read_as_in_scikit_rf(name):
    from skrf.io.touchstone import Touchstone

    frequencies_hz, s = Touchstone(str(shared_data(name))).get_sparameter_arrays()
    network = read_touchstone(shared_data(name))
    assert np.allclose(network.frequencies_hz, frequencies_hz) and np.allclose(network.s, s)
