import pytest

import hwbeam
from tests.support import generic_board


def faults(board, options, seed=0, sources=()):
    with hwbeam.connect(f"sim://?state=:memory:&seed={seed}&{options}", board) as device:
        found = hwbeam.diagnose(device, sources)
    return [(fault.kind, *fault.elements, *[fault.bit] * (fault.bit is not None)) for fault in found.faults]


@pytest.mark.parametrize("unit", ["typical", "raw"])
def test_healthy_units_have_none(ula8, unit):
    assert [found for seed in range(30) if (found := faults(ula8, f"unit={unit}", seed))] == []


@pytest.mark.parametrize("bit", range(12))
def test_every_stuck_bit_is_named(ula8, bit):
    for level in (0, 1):
        element = (3 * bit + level) % 8
        assert faults(ula8, f"unit=raw&fault=stuck:{element},{bit},{level}", bit) == [("stuck", element, bit)]


@pytest.mark.parametrize("element", range(8))
def test_dead_and_swapped_channels_and_a_mirror_are_named(ula8, element):
    other = (3 * element + 1) % 8
    assert faults(ula8, f"unit=raw&fault=dead:{element}", element) == [("dead", element)]
    assert faults(ula8, f"unit=raw&fault=swap:{element},{other}", element) == [
        ("swap", *sorted((element, other)))
    ]
    assert faults(ula8, "fault=mirror", element, (-10, 15)) == [("mirror", *range(8))]


def test_several_faults_at_once(ula8):
    found = faults(ula8, "unit=raw&fault=dead:1;stuck:2,5;stuck:7,11;swap:4,6;mirror")
    assert found == [("dead", 1), ("stuck", 2, 5), ("stuck", 7, 11), ("mirror", *range(8)), ("swap", 4, 6)]


@pytest.mark.parametrize("name", ["adar16", "pe8", "ura6x2", 32])
def test_other_boards(name):
    board = (
        hwbeam.load_board(name) if isinstance(name, str) else generic_board(name, phase_bits=5, atten_bits=5)
    )
    assert faults(board, "unit=raw") == []
    assert faults(board, "unit=raw&fault=stuck:2,1;swap:0,6;dead:4") == [
        ("dead", 4),
        ("stuck", 2, 1),
        ("swap", 0, 6),
    ]


def test_the_command_says_what_it_could_not_check(cli):
    port = "sim://?state=:memory:&fault=swap:1,5;dead:3"
    result = cli("diagnose --board ula8 --source-angle 0 --json --port", port, status=1).json
    assert (result["faults"], result["wiring_checked"]) == ([{"kind": "dead", "elements": [3]}], False)
    assert "would not show" in cli("diagnose --board ula8 --source-angle 0 --source-angle 30").err
