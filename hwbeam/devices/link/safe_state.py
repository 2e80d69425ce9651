"""The rule for the safe state, for every kind of link.

A board is left transmitting only by a request for one of its transmit beams that has succeeded. Every other
way out ends in receive: an error, a signal, the end of a measurement, and the end of live codes' connection.
The one exception is a refused request to steer, which leaves the board as it was.
A board that cannot transmit is sent nothing on this rule's account.
"""

import atexit
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Self

from hwbeam.base.errors import HwbeamError, InputError, LinkError, UrgentWarning, warn
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode
from hwbeam.base.signals import unwinding_on_signals
from hwbeam.devices.link import notices
from hwbeam.devices.link.primitives import LinkPrimitives
from hwbeam.devices.link.status import State, check_beam
from hwbeam.hardware.controller import Stepping
from hwbeam.targets.protocol import Capability


@dataclass(frozen=True)
class Transmission:
    """What this connection last asked the board to transmit."""

    beam: int | None  # None for live codes
    mode: Mode  # which the board reports. Only with an external TR signal is it "rx"
    is_lasting: bool = False  # an explicit request, which may outlast the connection


class Halted(LinkError):
    """A job needed to transmit after `off` had been called."""


class Declined(InputError):
    """A request that was refused before anything was sent. The beam stays, even if it transmits."""

    reason = ""  # the message, without what it says of the board


class SafeStateRule(LinkPrimitives):
    """The part of `Device` through which every beam is applied."""

    def __init__(self) -> None:
        self._lock = threading.RLock()  # `off` may come from another thread
        self._exit_hooks: ExitStack | None = None
        self._transmission: Transmission | None = None
        self._applied_at = 0.0
        self._handled_error: BaseException | None = None
        self.may_be_transmitting = False  # an attempt to switch it to receive has failed
        self._is_closed = False
        self._is_guarded = False
        self._is_borrowed = False
        self._is_on_trial = False
        self._is_halted = False  # `off` was called during a job, which may then not transmit again
        # What `conclude` has yet to report.
        self._has_selected = False
        self._has_set_stepping = False
        self._has_stored = False

    def __enter__(self) -> Self:
        if self.can_transmit:
            self._close_at_exit()
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or self._is_closed:
            self.close()
            return
        try:
            self._recover(error)
        finally:
            self.release()

    def close(self) -> None:
        """Release the port. A board that transmits live codes is switched to receive first.

        A transmit beam that `select` or `flash` has applied stays, with a warning.

        Examples
        --------
        >>> hwbeam.connect("sim://").close()
        """
        if self._is_closed:
            return
        try:
            self.conclude(is_closing=True)
            sent = self._transmission
            if sent is not None and not (sent.is_lasting and self._transmits_when_closed):
                with self.guarded():
                    self._stop()
                warn(notices.stops_on_closing(self.port))
        finally:
            self.release()

    def off(self) -> None:
        """Stop transmitting and stepping, and read back that the board receives. Nothing is stored.

        Another thread may call it while a job runs, which then fails as soon as it needs to transmit.

        Examples
        --------
        >>> with hwbeam.connect("sim://", "adar16-tr") as device:
        ...     device.set_codes([[0, 0]] * 16, "tx")
        ...     device.off()
        ...     device.state().mode
        'rx'
        """
        with self._lock:
            sent = self._transmission
            self._is_halted = self._is_guarded
            if self._is_borrowed and sent is None:
                self.ensure_receive()  # a measurement in receive goes on, and is not disturbed
                return
            try:
                self._reach_receive(self._stop)
            finally:
                if self._is_halted:  # so that the job's next reading is refused
                    self._transmission = sent

    def ensure_receive(self) -> bool:
        """As `off`, but only if the board transmits or will step into transmit. Returns whether it did."""
        return bool(self._reach_receive(self._stop_if_needed))

    def release(self) -> None:
        """As `close`, with no further request."""
        if self._is_closed:
            return
        self._is_closed = True
        with self._exit_hooks or ExitStack():
            self._release()

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Whatever interrupts this block, the board ends in receive, or the error says that it may not."""
        if self._is_guarded or not self.can_transmit:
            yield
            return
        self._is_halted = False
        self._is_guarded = True
        try:
            with unwinding_on_signals():
                yield
                if self._has_stored:
                    self.conclude()
        except Declined:
            raise
        except BaseException as error:
            self._recover(error)
            raise
        finally:
            self._is_guarded = False

    @contextmanager
    def checking_request(self) -> Iterator[None]:
        """For a block that sends nothing. Its refusal leaves the beam, and says so if that transmits."""
        try:
            yield
        except InputError as error:
            if not self.can_transmit or self._is_borrowed or self._is_on_trial or self._has_stored:
                raise
            declined = Declined(str(error))
            declined.reason = str(error)
            state = self.state()
            is_keyed = self._transmits(state) or self.steps_into_transmit(state.stepping)
            _add_to(declined, notices.still_transmits(self.off_command) if is_keyed else notices.IS_RECEIVING)
            raise declined from None

    def conclude(self, is_closing: bool = False) -> None:
        """End a request: fail if its transmit beam did not hold, and warn of all that will transmit."""
        if not (self.can_transmit and (self._has_selected or self._has_set_stepping or self._has_stored)):
            return
        with self.guarded():
            sent = self._transmission
            is_keyed = self._has_selected and sent is not None and sent.is_lasting and sent.mode == "tx"
            if is_keyed:
                self._check_transmission(may_have_ended=is_closing)
            state = self.state()
            if is_keyed and state.mode == "tx" and self._transmits_when_closed:
                warn(notices.is_transmitting(self.port, self.off_command), UrgentWarning)
            if (self._has_selected or self._has_set_stepping) and self.steps_into_transmit(state.stepping):
                warn(notices.steps_into_transmit(self.port, state.stepping), UrgentWarning)
            if self._has_stored and (notice := self.reset_notice()):
                warn(notice, UrgentWarning)
            self._has_selected = False
            self._has_set_stepping = False
            self._has_stored = False

    def is_transmit_beam(self, beam: int) -> bool:
        if not self.can_transmit:
            return False
        modes = self._beam_modes(self.state())
        return "tx" in (modes if self._is_switched_externally else modes[beam : beam + 1])

    def steps_into_transmit(self, stepping: Stepping) -> bool:
        return self.can_transmit and self._is_running(stepping) and "tx" in self._beam_modes(self.state())

    def reset_notice(self) -> str | None:
        """A warning, if what the board has stored makes it transmit with no host."""
        if not self.can_transmit or self.identity.volatile or not self.identity.protocol_version:
            return None
        state = self.state()
        modes = self._beam_modes(state)
        if "tx" in modes and (modes[state.boot_beam] == "tx" or self._is_running(state.boot_stepping)):
            return notices.transmits_after_reset(self.port, state, modes)
        return None

    def _transmits(self, state: State) -> bool:
        """With an external TR signal, each receive beam is applied together with a transmit beam."""
        if not self.can_transmit:
            return False
        return state.mode == "tx" or (self._is_switched_externally and "tx" in self._beam_modes(state))

    def _is_running(self, stepping: Stepping) -> bool:
        needed = Capability.TRIGGER if stepping == "trigger" else Capability.TIMER
        return stepping != "hold" and self.identity.has(needed)

    def _apply_beam(self, beam: int, persist: bool = False) -> None:
        state = self.state() if self.can_transmit else None
        check_beam(beam, self._count_beams() if state is None else state.beams)
        mode = "rx" if state is None else self._beam_modes(state)[beam]
        is_lasting = not (self._is_borrowed or self._is_on_trial)
        self._has_stored |= persist
        transmits = state is not None and self._transmits(replace(state, mode=mode))
        with self._switching_to(Transmission(beam, mode, is_lasting) if transmits else None):
            self._select(beam, persist, is_limited=transmits and not is_lasting)
        self._has_selected = is_lasting

    def _apply_codes(self, codes: Ints, mode: Mode) -> None:
        sent = self._transmission
        if self._is_switched_externally and mode == "rx" and sent is not None and not sent.is_lasting:
            self._stop()  # receive codes would not take the control away from the signal
        with self._switching_to(Transmission(None, mode) if mode == "tx" and self.can_transmit else None):
            self._set_codes(codes, mode)

    def _start_stepping(self, stepping: Stepping, persist: bool = False) -> None:
        with self._lock:
            if self._is_halted and self.steps_into_transmit(stepping):
                self._refuse_if_halted()
            self._has_set_stepping = True
            self._has_stored |= persist
            self._set_stepping(stepping, persist)

    @contextmanager
    def _switching_to(self, transmission: Transmission | None) -> Iterator[None]:
        """A transmission counts from before its request, and ends only once receive is acknowledged."""
        with self._lock:
            if transmission is not None:
                self._refuse_if_halted()
                self._transmission = transmission
            yield
            self._transmission = transmission
            self._applied_at = time.monotonic()

    def _refuse_if_halted(self) -> None:
        if self._is_halted:
            raise Halted(f"{self.port} was told to stop transmitting")

    def _check_transmission(self, may_have_ended: bool) -> None:
        """Chips that reset on entering transmit are found only by the controller's next check of them."""
        time.sleep(max(0.0, self._applied_at + self._check_interval_s - time.monotonic()))
        state = self._state_of_chips()
        has_ended = state.mode != "tx" and not self.steps_into_transmit(state.stepping)
        if self._shows_failure(state) or (has_ended and not may_have_ended):
            raise LinkError(notices.not_transmitting(self.port, state))

    def _stop(self) -> None:
        with self._lock:
            self._switch_to_receive()
            state = self.state()
            if state.mode != "rx" or (state.stepping != "hold" and self._can_step):
                raise LinkError(f"{self.port} was told to receive and hold, and reports that it does not")
            self._transmission = None

    def _end_transmission(self) -> None:
        if self._transmission is not None:
            self._stop()

    def _stop_if_needed(self) -> bool:
        """Returns whether it was."""
        if self._transmission is None:
            state = self.state()
            if not self._transmits(state) and not self.steps_into_transmit(state.stepping):
                return False
        self._stop()
        return True

    def _recover(self, error: BaseException) -> None:
        """Switch to receive after `error`, and add to it what the user must know of the board."""
        if not self.can_transmit or error is self._handled_error:
            return
        self._handled_error = error
        if isinstance(error, Declined):  # nobody caught it, and the `with` block ends
            error.args = (error.reason,)
        self._has_selected = False
        self._has_set_stepping = False
        try:
            was_stopped = self.ensure_receive()
        except BaseException as failure:
            notice = notices.may_be_transmitting(self.port, self.off_command)
            _add_to(error, notice)
            if not (isinstance(error, HwbeamError) and isinstance(failure, Exception)):
                warn(notice, UrgentWarning)  # no message is shown for Ctrl-C or a signal
            if not isinstance(failure, Exception):
                raise
            return
        _add_to(error, notices.WAS_STOPPED if was_stopped else notices.IS_RECEIVING)
        stored = None
        if self._has_stored:
            self._has_stored = False
            with suppress(HwbeamError):
                stored = self.reset_notice()
        if stored:
            _add_to(error, stored)
        if not isinstance(error, Exception):  # no message is shown for Ctrl-C, a signal or `sys.exit`
            if was_stopped:
                warn(notices.was_interrupted(self.port), UrgentWarning)
            if stored:
                warn(stored, UrgentWarning)

    def _reach_receive(self, stop: Callable[[], bool | None]) -> bool | None:
        if not self.can_transmit:
            return False
        self.may_be_transmitting = True
        try:
            outcome = self._reconnecting(stop)
        except Exception as error:  # a user's backend may raise anything
            raise LinkError(f"{error}. {notices.was_not_reached(self.port)}") from error
        self.may_be_transmitting = False
        return outcome

    def _reconnecting(self, action: Callable[[], bool | None]) -> bool | None:
        """Do it over the present link if that still works, or else over a new one."""
        with self._lock:
            try:
                if self._is_up:
                    return action()
            except LinkError:
                if self._is_up:
                    raise
            self._reconnect()
            return action()

    def _close_at_exit(self) -> None:
        """Also after `kill` or a dropped SSH session, unless the program handles those signals itself."""
        if self._exit_hooks is None:
            self._exit_hooks = ExitStack()
            self._exit_hooks.enter_context(unwinding_on_signals())
            self._exit_hooks.callback(atexit.unregister, self.close)
            atexit.register(self.close)


def _add_to(error: BaseException, sentence: str) -> None:
    if isinstance(error, HwbeamError):
        error.args = (f"{error}. {sentence}",)
    else:
        error.add_note(sentence)
