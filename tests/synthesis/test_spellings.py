import pytest


@pytest.mark.parametrize(
    ("spelling", "method"),
    [
        ("dolph", "chebyshev"),
        ("Dolph-Chebyshev", "chebyshev"),
        ("bartlett", "triangular"),
        ("rectangular", "uniform"),
        ("remez", "minimax"),
        ("blackmanharris", "blackman-harris"),
    ],
)
def test_a_method_answers_to_its_usual_names(cli, spelling, method):
    spelt, named = (cli("design --elements 8 --json --method", name).json for name in (spelling, method))
    assert spelt["beams"] == named["beams"]
