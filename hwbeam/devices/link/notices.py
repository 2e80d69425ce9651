"""What the user is told of a board that transmits, that may do so, or that has stopped by itself."""

from collections.abc import Sequence

from hwbeam.base.operating import Mode
from hwbeam.base.shell import quoted
from hwbeam.devices.link.ports import default_port
from hwbeam.devices.link.status import State, fault_text
from hwbeam.hardware.controller import Stepping

IS_RECEIVING = "The board is in receive"
WAS_STOPPED = "The board has been switched to receive"


def command_for(port: str, words: str) -> str:
    """Typed without its port, a command would reach another board, and succeed."""
    flag = "" if port == default_port() else f" --port {quoted(port)}"
    return f"`hwbeam {words}{flag}`"


def is_transmitting(port: str, off_command: str) -> str:
    return f"{port} is transmitting, and goes on doing so; {off_command} stops it"


def still_transmits(off_command: str) -> str:
    return f"The beam stays as it was, and the board is still transmitting; {off_command} stops it"


def may_be_transmitting(port: str, off_command: str) -> str:
    return f"The board on {port} may be transmitting; run {off_command}, or switch its power off"


def was_not_reached(port: str) -> str:
    return f"The board on {port} may be transmitting; if you cannot reach it, switch its power off"


def was_interrupted(port: str) -> str:
    return f"{port} has been switched to receive, as the work on it was interrupted"


def stops_on_closing(port: str) -> str:
    return (
        f"{port} stops transmitting now, as its connection is closed; "
        "to go on transmitting, hold it open with hwbeam.connect"
    )


def stopped_for_measurement(port: str) -> str:
    return f"{port} was transmitting; it was switched to receive, and stays so after this measurement"


def not_transmitting(port: str, state: State) -> str:
    cause = "it was reset, or told to stop"
    if state.fault is not None:
        cause = fault_text(state.fault)
    elif not state.parts_ready:
        cause = "its chips are not ready"
    return f"{port} did not go on transmitting its beam: {cause}"


def reading_is_void(port: str, state: State) -> str:
    cause = "its chips are not ready" if state.fault is None else fault_text(state.fault)
    return f"{port} failed during a reading: {cause}. That reading was not used"


def found_fault(port: str, state: State) -> str:
    assert state.fault is not None
    if state.parts_ready:
        return f"{port} went to receive by itself: {fault_text(state.fault)}"
    return (
        f"{port} has shut down after a fault: {fault_text(state.fault)}. "
        "The next command that applies a beam repeats its start-up"
    )


def refuses_beams(port: str, fault: str) -> str:
    return (
        f"{port} has shut its amplifiers down, and refuses beams: {fault_text(fault)}. "
        "A restart repeats its start-up"
    )


def steps_into_transmit(port: str, stepping: Stepping) -> str:
    off = command_for(port, "off")
    return f"{port} steps {_pace(stepping)}, and transmits on each of its transmit beams; {off} stops it"


def stepping_is_held(port: str, stepping: Stepping) -> str:
    flag = "--on-trigger" if stepping == "trigger" else f"--every {stepping}"
    return (
        f"{port} no longer steps {_pace(stepping)}, since that would reach a transmit beam; "
        f"{command_for(port, f'select N {flag}')} starts it again"
    )


def transmits_after_reset(port: str, state: State, modes: Sequence[Mode]) -> str:
    """Opening a serial port resets many boards."""
    how = f"it starts on beam {state.boot_beam}"
    if modes[state.boot_beam] == "rx":
        how = f"it then steps {_pace(state.boot_stepping)}, and reaches a transmit beam"
    advice = "flash a table whose first beam receives"
    if "rx" in modes:
        advice = "run " + command_for(port, f"select {modes.index('rx')} --hold --persist")
    return (
        f"{port} will transmit after every reset or power-up, with no host: {how}. To prevent that, {advice}"
    )


def lacks_fail_safe(port: str) -> str:
    return (
        f"the firmware on {port} is older, and has no stop command, no time limit and no latch for faults: "
        "it goes on transmitting if this program is killed or the link is lost. "
        "`hwbeam build` makes firmware that has them"
    )


def lacks_timer(port: str) -> str:
    return (
        f"the firmware on {port} has no timer, and so no time limit: "
        "it goes on transmitting if this program is killed or the link is lost"
    )


def _pace(stepping: Stepping) -> str:
    return "on each trigger" if stepping == "trigger" else f"every {stepping} ms"
