"""What the plots of planar and solid arrays show."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import hwbeam


def drawn(result, kind, projection=None):
    figure = Figure()
    result.plot(figure.add_subplot(projection=projection), kind=kind)
    return figure.axes


def peak_of(line):
    x, y = line.get_data()
    return x[np.argmax(y)]


def test_the_cuts_beside_the_map_pass_through_the_peak():
    panels = drawn(hwbeam.design(None, elements="6x5", steer_deg=(30, 60)), "uv")
    assert [peak_of(axes.lines[0]) for axes in panels[1:3]] == pytest.approx([0.25, 0.433], abs=0.003)
    assert panels[1].lines[0].get_ydata().max() == pytest.approx(0, abs=0.01)


def test_the_layout_shows_each_elements_gain_and_phase():
    result = hwbeam.design(None, "hamming", elements="4x3", steer_deg=(20, 10))
    gains, phases = (axes.collections[0] for axes in drawn(result, "layout")[:2])
    weights = result.weights[0] / np.abs(result.weights[0]).max()
    assert np.asarray(gains.get_offsets()) == pytest.approx(result.array.positions_wl)
    assert 10 ** (gains.get_array().data / 20) * np.exp(
        1j * np.radians(phases.get_array().data)
    ) == pytest.approx(weights)


def test_a_cylinders_beam_in_azimuth_and_in_three_dimensions():
    result = hwbeam.design(None, elements="6x2", layout="cylinder", steer_deg=(110, -50))
    assert np.degrees(peak_of(drawn(result, "azimuth", "polar")[0].lines[0])) == pytest.approx(-50)
    assert "against phi at theta = 110" in str(result)
    axes = drawn(result, "3d", "3d")[0]
    assert axes.zz_dataLim.x0 < -0.3 and axes.xy_dataLim.y0 < -0.7 < 0.6 < axes.xy_dataLim.x1


def test_each_beam_of_a_table_with_several_frequencies_is_drawn_on_its_own_array():
    result = hwbeam.design("ula8", steer_deg=30, frequency_hz=[2.2e9, 2.45e9, 2.7e9], quantizer="round")
    lines = drawn(result, "angle")[0].lines
    assert [peak_of(line) for line in lines] == pytest.approx([30] * 6, abs=0.5)
    assert lines[1].get_label().endswith("2.2 GHz")
