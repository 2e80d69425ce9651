"""The library's messages, reworded for the page's controls.

The library words them for the command line, as a saved test record needs them.
"""

import re

PHI_CONTROL = "--phi"  # only the page has it, so its messages name it as if it were a flag
# For each flag, its control's id and label.
_CONTROLS = {
    "--steer": ("theta-number", "Steering"),
    PHI_CONTROL: ("phi-number", "Steering, phi"),
    "--method": ("method", "Method"),
    "--sidelobe": ("sidelobe-number", "Sidelobe level"),
    "--null": ("nulls", "Nulls"),
    "--interferer": ("interferers", "Interferers"),
    "--param": ("params", "The method's parameters"),
    "--beam": ("beam", "Beam of the set"),
    "--quantizer": ("quantizer", "Codes"),
    "--phase-bits": ("phase-bits-number", "Phase bits"),
    "--atten-bits": ("atten-bits-number", "Attenuator bits"),
    "--atten-step": ("atten-step", "Attenuator step"),
    "--mode": ("mode", "Mode"),
    "--trim": ("trim-readings", "Readings for a trim"),
    "--require-sidelobe": ("require-sidelobe", "Highest sidelobe"),
    "--require-null": ("require-null", "Shallowest null"),
    "--require-pointing": ("require-pointing", "Largest pointing error"),
    "--require-hpbw": ("require-hpbw", "Widest beam"),
    "--judge": ("judge", "Judged angles"),
    "--guard-band": ("guard-band", "Guard band"),
}
# These are controls only while the board's own table is steered. Otherwise they are flags of `hwbeam serve`.
_ON_BOARD_CONTROLS = {
    "--frequency": ("frequency", "Frequency"),
    "--temperature": ("temperature", "Temperature"),
}
_PHRASES = (
    (r"repeat the option for several( angles)?", r"put a space between several\1"),
    (r"\bdrop (?=“)", "clear "),
    (r"give (“[^”]*”) up to (\d+) times", r"list up to \2 in \1"),
    (r"(?<=“Interferers”), --covariance or --samples", ""),
    (r'the quantizer "(round|search)"', r"“Codes: \1”"),
    (r"\b([Rr])un `hwbeam calibrate`", r"\1un Calibrate"),
    (r"`hwbeam calibrate`", "Calibrate"),
    (r"`hwbeam flash --trim READINGS`", "Trim"),
    (r"`hwbeam\soff\b[^`]*`", "“Stop transmitting”"),
    (r"\brun (?=“Stop transmitting”)", "press "),
)
# A command in backquotes, or a flag with the value that follows it in some messages.
_FLAG = re.compile(
    r"`[^`]*`|(?<![\w'-])(--[a-z][a-z-]*)((?<=--quantizer) \w+|(?<=--trim) \d+|(?<=--judge) cut)?"
)


def for_page(message: str, on_board: bool = False) -> str:
    controls = _controls(on_board)

    def label(match: re.Match[str]) -> str:
        if match[1] not in controls:
            return match[0]
        text = controls[match[1]][1] + (f":{match[2]}" if match[2] else "")
        is_heading = message.startswith(f"{match[1]}:") and match.start() == 0
        return text if is_heading else f"“{text}”"

    message = _FLAG.sub(label, message)
    for pattern, replacement in _PHRASES:
        message = re.sub(pattern, replacement, message)
    return message


def control_in(message: str, on_board: bool = False) -> str | None:
    """The id of the first control that a message names."""
    controls = _controls(on_board)
    named = (controls[match[1]][0] for match in _FLAG.finditer(message) if match[1] in controls)
    return next(named, None)


def _controls(on_board: bool) -> dict[str, tuple[str, str]]:
    return _CONTROLS | _ON_BOARD_CONTROLS if on_board else _CONTROLS
