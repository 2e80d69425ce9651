"""Commands that share one simulated board at the same time."""

import threading
from concurrent.futures import ThreadPoolExecutor

import hwbeam
from hwbeam.devices.sim.memory import StateFolder
from tests.support import rounded_table

PORT = "sim://?state=st"


def test_a_label_that_arrives_while_a_flash_is_saving_is_kept(ula8, monkeypatch):
    """The flash has read the state file, and is about to write it back."""
    write, table = StateFolder._write, rounded_table(ula8, "-45:45:5")
    is_labelled = threading.Event()
    with (
        hwbeam.connect(PORT, ula8) as flashing,
        hwbeam.connect(PORT, ula8) as labelling,
        ThreadPoolExecutor() as pool,
    ):

        def label_in_between(self, name, content):
            monkeypatch.setattr(StateFolder, "_write", write)
            pool.submit(labelling.label, "SN-9").add_done_callback(lambda _: is_labelled.set())
            assert not is_labelled.wait(0.3), "the label did not wait for the flash"
            write(self, name, content)

        monkeypatch.setattr(StateFolder, "_write", label_in_between)
        flashing.flash(table)
    with hwbeam.connect(PORT, ula8) as device:
        assert (device.identity.serial, device.read()) == ("SN-9", table)


def test_a_command_saves_only_what_it_has_changed(ula8):
    hwbeam.flash(ula8, steer_deg=[0, 10, 20], quantizer="round", measure=False, port=PORT)
    with hwbeam.connect(f"{PORT}&seed=1", ula8) as first, hwbeam.connect(f"{PORT}&seed=2", ula8) as second:
        first.select(2, persist=True)
        first.label("one")
        second.select(1)
        second.label("two")
    for seed, serial in ((1, "one"), (2, "two")):
        with hwbeam.connect(f"{PORT}&seed={seed}", ula8) as device:
            assert (device.identity.serial, device.state().boot_beam) == (serial, 2)
