"""The values that arguments take, for menus, completion and help."""

from importlib import import_module

from hwbeam.base.arguments import explaining_arguments
from hwbeam.base.errors import InputError, suggest

# By module and name, so that asking for one imports only what defines it.
_SOURCES = {
    "board": ("hardware.board", "shipped_boards"),
    "calibration_method": ("lab.calibration.run", "METHODS"),
    "component": ("array.farfield.field", "COMPONENTS"),
    "coupling_model": ("array.coupling", "COUPLING_MODELS"),
    "cut": ("array.farfield.field", "PLANES"),
    "fir_format": ("targets.table.render", "FIR_FORMATS"),
    "fir_method": ("beams.filters.design", "METHODS"),
    "format": ("targets.table.render", "FORMATS"),
    "method": ("beams.synthesis.registry", "all_methods"),
    "mode": ("base.operating", "MODE_CHOICES"),
    "part": ("hardware.parts", "shipped_parts"),
    "plot_kind": ("app.report.figures", "PLOT_KINDS"),
    "quantizer": ("beams.quantization.quantizer", "QUANTIZERS"),
    "simulated_detector": ("devices.sim.benchfile", "DETECTORS"),
    "target": ("app.api.build", "TARGET_NAMES"),
}


@explaining_arguments
def choices(argument: str) -> tuple[str, ...]:
    """List the values that an argument takes.

    Parameters
    ----------
    argument : str
        "board", "part", "method", "mode", "quantizer", "format", "target", "plot_kind", "cut", "component",
        "coupling_model", "calibration_method", "fir_method", "fir_format" or "simulated_detector".

    Returns
    -------
    tuple of str

    Examples
    --------
    >>> hwbeam.choices("quantizer")
    ('round', 'search', 'exact', 'dither', 'two-probable', 'mean-zero')
    """
    if argument not in _SOURCES:
        raise InputError(f"there are no choices for {argument!r}; {suggest(argument, _SOURCES)}")
    module, name = _SOURCES[argument]
    values = getattr(import_module(f"hwbeam.{module}"), name)
    return tuple(values() if callable(values) else values)
