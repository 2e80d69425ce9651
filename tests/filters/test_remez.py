"""SciPy's compiled exchange routine, which is loaded without the rest of scipy.signal."""

import subprocess
import sys

import pytest
import scipy
from scipy import signal

from hwbeam.beams.synthesis import remez


@pytest.mark.parametrize("is_found", [True, False])
@pytest.mark.parametrize("kind", ["bandpass", "differentiator", "hilbert"])
def test_the_taps_are_those_of_scipys_public_function(monkeypatch, kind, is_found):
    if not is_found:
        monkeypatch.setattr(remez, "_compiled_module", object)
    edges = [0.05, 0.2, 0.27, 0.45]
    wanted = signal.remez(24, edges, [1, 0], weight=[1, 3], type=kind, maxiter=100, grid_density=64)
    assert remez.parks_mcclellan(24, edges, [1, 0], [1, 3], kind).tolist() == wanted.tolist()


@pytest.mark.skipif(
    not scipy.__version__.startswith(remez._KNOWN_SCIPY), reason="this SciPy is imported whole"
)
def test_a_design_leaves_scipy_signal_unimported_and_importable():
    script = (
        "import sys; from hwbeam.beams.synthesis.remez import parks_mcclellan\n"
        "assert parks_mcclellan(9, [0, 0.1, 0.3, 0.5], [1, 0], [1, 1]) is not None\n"
        "assert 'scipy.signal' not in sys.modules\n"
        "from scipy import signal; signal.lfilter([1, 2], [1, 0.5], [1, 0, 0])"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_an_unknown_scipy_is_used_through_its_public_function(monkeypatch):
    monkeypatch.setattr(scipy, "__version__", "1.130.0")
    monkeypatch.setattr(remez, "_compiled_module", remez._compiled_module.__wrapped__)
    monkeypatch.setattr(signal, "remez", lambda *_, **__: [1.0, 7.0])
    assert remez.parks_mcclellan(9, [0, 0.1, 0.3, 0.5], [1, 0], [1, 1]).tolist() == [1, 7]
