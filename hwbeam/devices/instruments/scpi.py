"""Network and spectrum analysers. A dialect gives the commands, and every setting is put back afterwards."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hwbeam.base.errors import InputError, LinkError, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.devices.instruments.benchfile import DetectorSpec
from hwbeam.devices.instruments.changes import Changes, plain, unquoted
from hwbeam.devices.instruments.detectors import MAX_READING_DB, DetectorDriver
from hwbeam.devices.instruments.dialect import (
    DEFAULT_DIALECTS,
    Dialect,
    Preferred,
    Traces,
    dialect_for,
    load_dialect,
)
from hwbeam.devices.instruments.sweeps import Sweep, read_frequencies
from hwbeam.devices.instruments.visa import Session

INVALID = 9e37  # SCPI has 9.9e37 for infinity, and 9.91e37 for not-a-number
_POLL_S = 0.005
_MAX_TRACES = 64
_PLAIN_SETTING = re.compile(r"(:?[A-Z][\w:]*) +([-+.\d][^,;]*|ON|OFF)", re.IGNORECASE)
_AVERAGING_ON = re.compile(r".*AVER(AGE)?(:STATE?)? +(ON|1)", re.IGNORECASE)
_SETS_TRIGGER = re.compile(r":?(INIT|TRIG\w*(:SEQ\w*)?:SOUR)", re.IGNORECASE)
_SETS_SWEEP_COUNT = re.compile(r".*SWE(EP)?:COUNT? ", re.IGNORECASE)
_REFLECTION = re.compile(r"S(\d+)_?\1")


class ScpiAnalyser(DetectorDriver):
    def __init__(self, spec: DetectorSpec, frequency_hz: float) -> None:
        self.coherent = self.can_tune = spec.kind == "scpi-vna"
        self._spec = spec
        self._frequency_hz = frequency_hz
        self._trace = spec.parameter or "S21"
        self._sweep: Sweep | None = None
        named = _named_dialect(spec)
        self._session = Session(str(spec.resource), spec.timeout_s)
        self._changes = Changes(self._session)
        self.name = self._session.name
        self.identity = self._session.identity
        try:
            self._dialect = named or load_dialect(dialect_for(self._session.identity, spec.kind))
            self.can_sweep = self.coherent and self._dialect.points is not None
            self._set_up()
        except BaseException:
            self.close()
            raise

    def read(self) -> complex:
        self._set_sweep(self._single_sweep())
        values = self._acquire()
        if self.coherent:
            return complex(self._points(values).mean())
        levels_dbm = values[1::2] if self._dialect.has_frequencies and len(values) > 1 else values
        # A query of the bench file's own may give more after the level, such as the marker's frequency.
        level_dbm = values[0] if self._spec.query else levels_dbm.max()
        return complex(10 ** (min(level_dbm, MAX_READING_DB) / 20))

    def read_sweep(self, frequencies_hz: Sequence[float]) -> list[complex]:
        def measure(sweep: Sweep) -> Complexes:
            self._set_sweep(sweep)
            return self._points(self._acquire())

        return read_frequencies(frequencies_hz, self._dialect.max_points, measure)

    def tune(self, frequency_hz: float) -> None:
        self._frequency_hz = frequency_hz

    def close(self) -> None:
        try:
            self._changes.put_back()
        finally:
            self._session.close()

    def _set_up(self) -> None:
        session = self._session
        changes = self._changes
        session.harmless_errors = (
            self._dialect.below_zero
        )  # a meter that runs free can report one at any time
        changes.numbered_choices = self._dialect.numbered_choices
        if error_query := self._dialect.errors:
            session.send("*CLS")
            if session.ask_if_known(error_query) is None:
                warn(f"{self.name} does not answer {error_query}, so its errors will go unseen")
            else:
                session.error_query = error_query
        changes.undo_with(*self._dialect.restore)
        for command in self._dialect.setup:
            session.command(command)
        self._take_preferred_commands()
        dialect = self._dialect
        changes.apply([one for one in dialect.settings if "{trace}" not in one.command], self._trace)
        self._remember_sweep()
        self._set_sweep(self._single_sweep())
        for command in self._spec.setup:
            header, _, value = command.partition(" ")
            is_known = header.upper().lstrip(":") in {one.command.lstrip(":") for one in dialect.settings}
            if _PLAIN_SETTING.fullmatch(command) or (is_known and value and ";" not in value):
                changes.remember(header, value)
            # A power meter's dialect has it fill its filter anew for each reading.
            if _AVERAGING_ON.fullmatch(command) and dialect.kind != "scpi-power":
                warn(f"{command} mixes earlier beams into each reading; use averages in the bench file")
            session.command(command)
        if self._spec.setup:
            self._check_frequency(self._single_sweep())
        if dialect.traces is not None and self._spec.query is None:
            self._choose_trace(dialect.traces)
        changes.apply([one for one in dialect.settings if "{trace}" in one.command], self._trace)

    def _take_preferred_commands(self) -> None:
        preferred = self._dialect.preferred
        if preferred is None:
            return
        has_own_way = self._has_own_way_to_trigger(preferred)
        if has_own_way and not preferred.restore:
            return
        reply = self._session.ask_if_known(preferred.query)
        if reply is None or (preferred.answers and plain(reply) not in map(plain, preferred.answers)):
            return
        if not has_own_way:
            self._dialect = self._dialect.model_copy(update=preferred.replacements)
        for answer, command in preferred.restore.items():
            if plain(answer) == plain(reply):
                self._changes.undo_with(command)

    def _has_own_way_to_trigger(self, preferred: Preferred) -> bool:
        """Whether the bench file has commands that were written to go with the dialect's usual ones."""
        spec = self._spec
        if spec.trigger is not None:
            return not preferred.goes_with(spec.trigger)
        if preferred.finished is not None and any(map(_SETS_SWEEP_COUNT.match, spec.setup)):
            return True
        return preferred.settings is not None and any(map(_SETS_TRIGGER.match, spec.setup))

    def _remember_sweep(self) -> None:
        """The span is narrowed before the centre moves, or the instrument would clip one to fit the other."""
        dialect = self._dialect
        changes = self._changes
        knows_span = dialect.span is not None and changes.remember(dialect.span)
        changes.remember(dialect.centre)
        if knows_span:
            changes.undo_with(f"{dialect.span} {Sweep.at(0).span_hz}")
        if dialect.points is not None:
            changes.remember(dialect.points)

    def _single_sweep(self) -> Sweep:
        if self.coherent:
            return Sweep.at(self._frequency_hz)
        return Sweep(round(self._frequency_hz), round(self._spec.span_hz))

    def _set_sweep(self, sweep: Sweep) -> None:
        before = self._sweep
        dialect = self._dialect
        session = self._session
        if sweep == before:
            return
        narrow_hz = min(sweep.span_hz, Sweep.at(0).span_hz) if self.coherent else sweep.span_hz
        self._sweep = None
        if dialect.span is not None and (before is None or before.span_hz != narrow_hz):
            session.command(f"{dialect.span} {narrow_hz}")
        session.command(f"{dialect.centre} {sweep.centre_hz}")
        if sweep.span_hz != narrow_hz:
            session.command(f"{dialect.span} {sweep.span_hz}")
        if dialect.points is not None and (before is None or before.points != sweep.points):
            session.command(f"{dialect.points} {sweep.points}")
        self._check_frequency(sweep)
        self._sweep = sweep

    def _check_frequency(self, sweep: Sweep) -> None:
        """An analyser clips a frequency to its range, often with no error."""
        wanted = [(self._dialect.centre, sweep.centre_hz, "went to")]
        if self.coherent and self._dialect.span is not None and not sweep.is_narrow:
            wanted.append((self._dialect.span, sweep.span_hz, "spans"))
        for command, hertz, verb in wanted:
            found_hz = self._numbers(f"{command}?")[0]
            if abs(found_hz - hertz) > sweep.tolerance_hz:
                raise LinkError(f"{self.name} {verb} {found_hz:g} Hz, not {hertz:g}; check its range")

    def _choose_trace(self, traces: Traces) -> None:
        """That of the bench file's parameter; else the selected one, if it is no reflection; else S21."""
        parameters = self._list_traces(traces)
        stated = self._spec.parameter
        wanted = (stated or "S21").upper()
        if parameters is None:
            warn(f"{self.name} could not be asked for its traces; make sure that {wanted} is selected")
            if traces.select_first and self._session.ask_if_known(self._filled(self._dialect.query)) is None:
                self._session.send(traces.select_first)
                self._session.errors()  # if it fails too, the first reading says why
            return
        reply = self._session.ask_if_known(traces.selected) if traces.selected else None
        self._session.errors()  # to some, having none selected is an error
        selected = unquoted(reply or "").lstrip("+")
        active = next((name for name in parameters if name.lower() == selected.lower()), None)
        matching = [name for name, parameter in parameters.items() if parameter == wanted]
        if active is not None and (
            active in matching or (stated is None and not _REFLECTION.fullmatch(parameters[active]))
        ):
            matching = [active]
            if parameters[active] != wanted:
                warn(
                    f"{self.name} has {parameters[active]} selected, and that is measured in place of S21; "
                    "choose with parameter in the bench file"
                )
        if not matching:
            others = ", ".join(parameters.values()) or "none"
            raise LinkError(
                f"{self.name} has no {wanted} trace on channel 1, only {others}; "
                "add one, or set parameter in the bench file"
            )
        self._trace = matching[0]
        if traces.select is not None:
            if active is not None and active != self._trace:
                self._changes.undo_with(traces.select.replace("{trace}", active))
            self._session.command(self._filled(traces.select))

    def _list_traces(self, traces: Traces) -> dict[str, str] | None:
        """Each trace's parameter, by its name or number."""
        listing = traces.catalog or str(traces.names or traces.count)
        replies = map(self._session.ask_if_known, [listing] if isinstance(listing, str) else listing)
        if (reply := next(filter(None, replies), None)) is None:
            return None
        words = [unquoted(word) for word in reply.split(",")]
        if traces.parameter is None:
            return {name: one.upper() for name, one in zip(words[::2], words[1::2], strict=False)}
        if traces.count is not None:
            count = int(words[0]) if re.fullmatch(r"\+?[0-9]{1,4}", words[0]) else 0
            words = [str(number) for number in range(1, count + 1)]
        return {
            name: unquoted(self._session.ask(traces.parameter.replace("{trace}", name))).upper()
            for name in words[:_MAX_TRACES]
        }

    def _acquire(self) -> Floats:
        values = self._numbers(self._measure())
        self._session.check("a reading")
        return values

    def _measure(self) -> str:
        """Trigger, and wait for the end. Returns the query that gives the result."""
        spec = self._spec
        dialect = self._dialect
        session = self._session
        for command in dialect.trigger if spec.trigger is None else spec.trigger:
            session.send(self._filled(command))
        deadline = time.monotonic() + spec.timeout_s
        while not self._has_finished():
            if time.monotonic() > deadline:
                session.check("a trigger")
                raise LinkError(
                    f"{self.name} did not finish measuring in {spec.timeout_s:g} s; raise timeout_s"
                )
            time.sleep(_POLL_S)
        for command in dialect.before_query if spec.query is None else ():
            session.send(self._filled(command))
        return spec.query or self._filled(dialect.query)

    def _has_finished(self) -> bool:
        dialect = self._dialect
        if not dialect.finished:
            return True
        if dialect.busy_bits:
            return not int(self._numbers(dialect.finished)[0]) & dialect.busy_bits
        return plain(self._session.ask(dialect.finished)) == "1"

    def _points(self, values: Floats) -> Complexes:
        sweep = self._sweep
        width = 2 + self._dialect.has_frequencies
        assert sweep is not None
        if len(values) % width or (not sweep.is_narrow and len(values) != width * sweep.points):
            raise LinkError(
                f"{self.name} gave {len(values)} numbers for {sweep.points} points, which is no reading; "
                "check the dialect"
            )
        rows = values.reshape(-1, width)
        if width == 3 and not sweep.has_frequencies(rows[:, 0].tolist()):
            raise LinkError(
                f"{self.name} gave a trace from {rows[0, 0]:g} to {rows[-1, 0]:g} Hz, not its sweep; "
                "check that the trace is live, and has no time-domain math"
            )
        return np.asarray(rows[:, -2] + 1j * rows[:, -1])

    def _numbers(self, query: str) -> Floats:
        reply = self._session.ask(query)
        # An answer may start with the header of an IEEE 488.2 block, and group its numbers in brackets.
        text = reply[2 + int(reply[1]) :] if re.match(r"#[1-9]", reply) else reply
        with suppress(ValueError):
            values = np.array([float(item.strip("[] ")) for item in text.rstrip(",").split(",")])
            if (np.abs(values) < INVALID).all():
                return values
        self._session.check(query)
        raise LinkError(f"{self.name} answered {query} with {reply[:60]!r}, which is no reading")

    def _filled(self, command: str) -> str:
        return command.replace("{trace}", self._trace)


def _named_dialect(spec: DetectorSpec) -> Dialect | None:
    """None: the instrument's identity chooses. A bench file's own commands go with the default."""
    name = spec.dialect
    if spec.kind == "scpi-spectrum" and name is not None and name.lower() in ("pna", "ena"):
        warn(f"the dialect {name} is for a network analyser, and has no effect on a spectrum analyser")
        name = None
    if name is None and spec.trigger is None and spec.query is None:
        return None
    dialect = load_dialect(name or DEFAULT_DIALECTS[spec.kind])
    if dialect.kind != spec.kind:
        raise InputError(f"the dialect {name} is for a detector of kind {dialect.kind}, not {spec.kind}")
    return dialect
