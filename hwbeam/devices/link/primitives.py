"""What each kind of link provides, for the rule in `safe_state` to apply beams with."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from hwbeam.base.errors import LinkError
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode
from hwbeam.devices.link import notices
from hwbeam.devices.link.status import Identity, State
from hwbeam.hardware.controller import Stepping
from hwbeam.targets.protocol import Capability


class LinkPrimitives(ABC):
    """These make no check and keep no account of transmitting, so beams go through the rule."""

    identity: Identity

    @property
    def can_transmit(self) -> bool:
        return self.identity.has(Capability.TRANSMIT)

    @property
    def off_command(self) -> str:
        """What the user types to stop this board."""
        return notices.command_for(self.port, "off")

    @property
    def _can_step(self) -> bool:
        return self.identity.has(Capability.TIMER) or self.identity.has(Capability.TRIGGER)

    @property
    def _is_up(self) -> bool:
        """False once the link is lost."""
        return True

    @property
    def _transmits_when_closed(self) -> bool:
        """Whether a transmit beam can outlast the connection."""
        return True

    @property
    def _is_switched_externally(self) -> bool:
        """Whether a signal from elsewhere sets the direction, so that a receive beam may transmit too."""
        return False

    @property
    def _check_interval_s(self) -> float:
        """Within how long a fault of the chips shows in `state`."""
        return 0.0

    def _reconnect(self) -> None:
        raise LinkError(f"the link to {self.port} cannot be opened again")

    def _prepare_to_measure(self) -> None:  # noqa: B027
        """Start the parts, if that is not done with each beam."""

    def _count_beams(self) -> int:
        return self.state().beams

    def _shows_failure(self, state: State) -> bool:
        return state.fault is not None or not state.parts_ready

    def _state_of_chips(self) -> State:
        """As `state`, after any check that the host has to make itself."""
        return self.state()

    @property
    @abstractmethod
    def port(self) -> str:
        """The name of the link, for messages."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def _beam_modes(self, state: State) -> Sequence[Mode]:
        """Of the table in use."""

    @abstractmethod
    def _known_codes(self) -> Ints | None:
        """Those now applied; None if they can be neither read nor remembered."""

    @abstractmethod
    def _select(self, beam: int, persist: bool, is_limited: bool) -> None:
        """With `is_limited`, it transmits under the board's time limit, if that has one."""

    @abstractmethod
    def _set_codes(self, codes: Ints, mode: Mode) -> None:
        """In transmit they are under the board's time limit, if that has one."""

    @abstractmethod
    def _set_stepping(self, stepping: Stepping, persist: bool = False) -> None: ...

    @abstractmethod
    def _switch_to_receive(self) -> None:
        """And hold, whatever the board was doing, with no start-up of its parts."""

    @abstractmethod
    def _release(self) -> None:
        """Close the port."""
