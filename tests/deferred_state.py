"""The simulated board locks and rewrites its state file for each reading, which takes half of a lab run."""

import subprocess
import threading

from hwbeam.devices.sim.memory import StateFolder

# The tests in these folders are about that file, and about what a command leaves behind.
WRITE_EVERY_CHANGE = {"cases", "safety", "sim"}


def defer_receive_codes(monkeypatch):
    """Of a series of receive codes, write the first, and the last once anything could see the file."""
    save, load, start = StateFolder.save, StateFolder.load, subprocess.Popen.__init__
    series = waiting = None
    is_alone = True
    lock = threading.RLock()  # or a server's thread could write the last codes over newer ones

    def finish_series():
        nonlocal series, waiting
        with lock:
            arguments, series, waiting = waiting, None, None
            if arguments:
                save(*arguments)

    def deferring_save(folder, fingerprint, memory, changes):
        nonlocal series, waiting
        is_receive = changes.get("live_codes") and changes.get("live_mode") == "rx"
        this = (folder, fingerprint, changes | {"live_codes": None}) if is_receive and is_alone else None
        with lock:
            if this and this == series:
                waiting = folder, fingerprint, memory, changes
                return
            finish_series()
            save(folder, fingerprint, memory, changes)
            series = this

    def current_load(folder, fingerprint):
        finish_series()
        return load(folder, fingerprint)

    def start_process(*arguments, **keywords):
        nonlocal is_alone
        is_alone = False
        finish_series()
        start(*arguments, **keywords)

    monkeypatch.setattr(StateFolder, "save", deferring_save)
    monkeypatch.setattr(StateFolder, "load", current_load)
    monkeypatch.setattr(subprocess.Popen, "__init__", start_process)
