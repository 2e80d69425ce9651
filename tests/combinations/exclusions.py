"""The combinations that hwbeam refuses by design, and those in which a value has no effect."""

from dataclasses import dataclass

from tests.combinations.axes import AXES


@dataclass(frozen=True)
class Refusal:
    """A case is refused if each of these axes has one of its values. The message must match `says`."""

    says: str
    values: dict

    def covers(self, choice):
        return all(choice.get(axis) in names for axis, names in self.values.items())


def _refusal(says, **values):
    return Refusal(says, {axis: names.split() for axis, names in values.items()})


REFUSALS = [
    _refusal(
        "the controller cannot compute",
        command="steer",
        beam="taper_with_nulls max_directivity mvdr sector flat_top",
    ),
    _refusal("the controller cannot compute", command="steer", feed="focus"),
    _refusal("cannot compute codes that hold over", command="steer", quantizer="over_a_band"),
    _refusal("hold at one frequency only", element="embedded", quantizer="over_a_band"),
    _refusal("cannot compute the codes of a true time delay", command="steer", hardware="true_time_delay"),
    _refusal("would wrap a true time delay's codes", command="trim", hardware="true_time_delay"),
    _refusal("the controller cannot compute", command="steer", beam="monopulse"),
    _refusal("would lose a monopulse pair's phase", command="trim", beam="monopulse"),
    _refusal(
        "pair is made for one frequency",
        beam="monopulse",
        quantizer="over_a_band",
        command="design generate study select flash verify compare trim",
    ),
    _refusal(
        "is out of sight of elements",
        geometry="cylinder",
        element="cosine patch",
        calibration="calibrated interpolated over_temperature",
    ),
    _refusal(
        "describes a line.*over theta and phi",
        element="embedded",
        geometry="rectangle triangular ring cylinder subarrayed_plane",
    ),
    _refusal("hold at one frequency only", element="embedded", frequency="other_frequency two_frequencies"),
    _refusal("hold at one frequency only", element="embedded", calibration="interpolated"),
    _refusal(
        "have two, with which power cannot tell",
        hardware="reflecting_cells",
        calibration="calibrated interpolated over_temperature",
        bench=" ".join(name for name in AXES["bench"] if name != "network_analyser"),
    ),
    _refusal("at least 3 phases", hardware="reflecting_cells", command="trim"),
    _refusal(
        "no T/R switch, so it has no transmit mode",
        hardware="shifter_and_attenuator three_phase_bits measured_states reflecting_cells iq_words "
        "true_time_delay",
        mode="transmit both_modes",
    ),
]


@dataclass(frozen=True)
class Idle:
    """These commands never meet these values of the axis, so such a case does not test them."""

    axis: str
    names: list
    commands: list

    def covers(self, choice):
        return choice.get(self.axis) in self.names and choice.get("command") in self.commands


_UNMEASURED = ["design", "generate", "study", "select"]
IDLE = [
    Idle("quantizer", list(AXES["quantizer"]), ["compare", "steer"]),
    Idle("dead", ["unknown_dead"], _UNMEASURED),
    Idle("bench", list(AXES["bench"]), _UNMEASURED),
    Idle("bench", ["one_axis", "no_turntable"], ["compare"]),
    Idle("room", list(AXES["room"]), _UNMEASURED),
    Idle("room", ["backlash"], ["compare", "optimize"]),
]
