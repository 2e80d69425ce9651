"""The [bus.amplifiers] table: what is connected to the bias outputs of a board's beamformer chips."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from hwbeam.base.errors import InputError
from hwbeam.base.tomlfile import Section

_MAX_CODE = 0xFF
_GATE_KEYS = ("pinch_off_v", "gate_limit_v", "operating_v")


class Amplifiers(Section):
    """The gate voltages have no defaults, because a value that suits one amplifier destroys another."""

    kind: Literal["depletion-mode", "none"] = "depletion-mode"
    pinch_off_v: float | None = None
    gate_limit_v: float | None = None  # the most negative gate voltage that the amplifier survives
    gate_upper_limit_v: float | None = None  # the least negative one, on the PA gates
    operating_v: float | list[float] | None = None  # one value, or one for each element
    lna_on_v: float | None = None  # without these two, the LNA bias output is left floating
    lna_off_v: float | None = None
    drain_enable: Literal["active-high", "active-low"] | None = None
    drain_settle_ms: int = Field(default=50, ge=1, le=1000)  # for the drain supply to rise, or to discharge
    power_good: Literal["active-high", "active-low"] | None = None  # an input, from the gates' supply

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.kind == "none":
            for name, field in type(self).model_fields.items():
                if name != "kind" and getattr(self, name) != field.default:
                    raise ValueError(f'kind = "none" says that there are no amplifiers, so remove {name}')
            return self
        if self.pinch_off_v is None or self.gate_limit_v is None or self.operating_v is None:
            missing = next(name for name in _GATE_KEYS if getattr(self, name) is None)
            raise ValueError(
                f"{missing} is missing, and has no default; take it from the amplifier's data sheet, "
                'or set kind = "none" if nothing is connected to the bias outputs'
            )
        if (self.lna_on_v is None) != (self.lna_off_v is None):
            raise ValueError("give both lna_on_v and lna_off_v, or neither")
        if self.gate_limit_v >= 0:
            raise ValueError("gate_limit_v is the most negative gate voltage allowed, such as -2.0")
        upper_v = self.gate_upper_limit_v
        if upper_v is not None and not self.gate_limit_v < upper_v <= 0:
            raise ValueError(
                "gate_upper_limit_v is the least negative gate voltage allowed, such as -0.25; "
                f"it lies between gate_limit_v ({self.gate_limit_v:g} V) and 0 V"
            )
        for name, volts in self._gate_voltages():
            if volts > 0:
                raise ValueError(f"{name} is {volts:g} V, but gate voltages are negative")
            if name == "operating_v" and volts == 0:
                raise ValueError(
                    "operating_v is 0 V, which turns a depletion-mode amplifier fully on; "
                    "give the gate voltage for its rated drain current"
                )
            if volts < self.gate_limit_v:
                raise ValueError(
                    f"{name} is {volts:g} V, which is past gate_limit_v ({self.gate_limit_v:g} V)"
                )
            if name == "operating_v" and upper_v is not None and volts > upper_v:
                raise ValueError(f"{name} is {volts:g} V, which is past gate_upper_limit_v ({upper_v:g} V)")
            if name == "operating_v" and volts <= self.pinch_off_v:
                raise ValueError(
                    f"operating_v ({volts:g} V) must be less negative than pinch_off_v "
                    f"({self.pinch_off_v:g} V)"
                )
        return self

    def _gate_voltages(self) -> list[tuple[str, float]]:
        operating = self.operating_v if isinstance(self.operating_v, list) else [self.operating_v]
        named = [(name, getattr(self, name)) for name in ("pinch_off_v", "lna_on_v", "lna_off_v")]
        named += [("operating_v", volts) for volts in operating]
        return [(name, volts) for name, volts in named if volts is not None]

    def check(self, volts_per_code: float, elements: int) -> None:
        """Refuses values that this board's bias DACs cannot produce."""
        if isinstance(self.operating_v, list) and len(self.operating_v) != elements:
            raise InputError(
                f"bus.amplifiers.operating_v has {len(self.operating_v)} values; "
                f"give one, or one for each of the {elements} elements"
            )
        for name, volts in self._gate_voltages():
            if round(volts / volts_per_code) > _MAX_CODE:
                raise InputError(
                    f"bus.amplifiers.{name} is {volts:g} V, "
                    f"and the chip's bias outputs reach only {_MAX_CODE * volts_per_code:.2f} V"
                )
            if name == "operating_v" and self.gate_code(volts, volts_per_code) == 0:
                raise InputError(
                    f"bus.amplifiers.operating_v is {volts:g} V, which rounds to 0 V and turns a "
                    "depletion-mode amplifier fully on; give the gate voltage for its rated drain current"
                )
        if self._least_gate_code(volts_per_code) > self.dac_code(self.gate_limit_v, volts_per_code):
            raise InputError(
                f"the chip's bias outputs step by {-1000 * volts_per_code:.1f} mV, and have no value "
                "between bus.amplifiers.gate_limit_v and gate_upper_limit_v"
            )

    def operating_voltage(self, element: int) -> float | None:
        return self.operating_v[element] if isinstance(self.operating_v, list) else self.operating_v

    def dac_code(self, volts: float | None, volts_per_code: float) -> int:
        """The nearest code whose voltage is not past the gate limit."""
        assert volts is not None and self.gate_limit_v is not None
        return min(round(volts / volts_per_code), math.floor(self.gate_limit_v / volts_per_code))

    def gate_code(self, volts: float | None, volts_per_code: float) -> int:
        """The nearest code for a PA's gate whose voltage is within both limits."""
        return max(self.dac_code(volts, volts_per_code), self._least_gate_code(volts_per_code))

    def _least_gate_code(self, volts_per_code: float) -> int:
        return math.ceil((self.gate_upper_limit_v or 0) / volts_per_code)
