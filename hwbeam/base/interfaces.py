"""The three protocols that a user's own hardware classes follow. Each needs one method."""

from typing import Protocol, runtime_checkable

from hwbeam.base.numeric import Ints


@runtime_checkable
class Backend(Protocol):
    """Anything that applies codes to a board's channels.

    Pass one wherever a call takes a port or a device. hwbeam keeps the table on the host, for as long as the
    object lives, and applies its beams through `set_codes`. It never closes your object. If its class has
    `__slots__` without `__weakref__`, the object and its table are kept until the program ends.

    Methods
    -------
    set_codes

    Notes
    -----
    These members are optional, and are used if they exist.

    - `board`: the `Board` that it drives, so that calls need no `board` argument.
    - `name`: what reports call it.
    - `serial`: the unit's serial, under which its calibration is stored and found.
    - `simulated`: True if there is no hardware behind it.
    - `set_transmit_codes(codes)`: as `set_codes`, for the transmit path, and switch to it. Without it,
      transmit beams are refused. `set_codes` switches back, and hwbeam calls it after every measurement
      and error in transmit. The live page's Stop may call it while a reading is under way in another thread.
      Protecting any amplifiers, also from a program that is killed, is up to you.
    - `codes()`: the codes now applied. They are checked after a flash, and restored after a measurement.
    - `store_table(image)` and `load_table()`: keep a table's bytes, and return them or None.
    - `chip_registers(chip, addresses)`: the bytes in a beamformer chip's registers, for read-back.
    - `detector` and `positioner`: the instruments that are used when a call names no others.

    Examples
    --------
    >>> class Logger:
    ...     def set_codes(self, codes):
    ...         self.last = codes.tolist()
    >>> backend = Logger()
    >>> result = hwbeam.flash("ula8", "uniform", quantizer="round", port=backend)
    >>> backend.last == result.table.codes[0].tolist()
    True
    """

    def set_codes(self, codes: Ints) -> None:
        """Apply one beam, and return when the channels have settled.

        Parameters
        ----------
        codes : ndarray of int, shape (elements, fields)
            One row per element, in element order. The columns are the table's `field_names`, such as phase
            and attenuation.
        """


@runtime_checkable
class Detector(Protocol):
    """Anything that measures the signal that passes through the array.

    Methods
    -------
    read

    Notes
    -----
    These members are optional.

    - `coherent`: True if the readings have a phase, as a network analyser's S21 does. The default is False.
    - `name`: what reports call it.
    - `noise_db`: the rms noise of one reading, in dB. The default is the board file's.
    - `floor_db`: the noise floor, in dB below all elements at full gain. The default is the board file's.
    - `tune(frequency_hz)`: move the detector and its source to a frequency. It is called before the first
      reading, and lets one run measure several frequencies.
    - `read_sweep(frequencies_hz)`: one reading for each frequency, from one sweep. A gate in time needs it.

    Examples
    --------
    >>> class PowerMeter:
    ...     def read(self):
    ...         power_dbm = -31.5  # ask the instrument here
    ...         return 10 ** (power_dbm / 20)
    >>> isinstance(PowerMeter(), hwbeam.Detector)
    True
    """

    def read(self) -> complex:
        """Take one reading.

        Returns
        -------
        float or complex
            The linear amplitude (not power, and not dB), on any fixed scale. It is complex if the detector
            is `coherent`, with time as exp(+jwt).
        """


@runtime_checkable
class Positioner(Protocol):
    """Anything that turns the array relative to the source.

    Methods
    -------
    move

    Notes
    -----
    These attributes are optional.

    - `has_two_axes`: True if it also sets phi. The default is False, which measures the cut at phi = 0.
    - `name`: what reports call it.
    - `approach_deg`: to remove backlash, each angle is approached from one side, from this far away. The
      default is the bench file's, or else 5. With 0, every move is direct.

    Examples
    --------
    >>> class Turntable:
    ...     def move(self, theta_deg, phi_deg):
    ...         self.angle_deg = theta_deg  # command the motor here, and wait for it
    >>> isinstance(Turntable(), hwbeam.Positioner)
    True
    """

    def move(self, theta_deg: float, phi_deg: float) -> None:
        """Put the source in this direction, as the array sees it, and return on arrival.

        Parameters
        ----------
        theta_deg : float
            The angle from broadside, in degrees. With one axis it is signed, and positive toward the last
            element.
        phi_deg : float
            The angle from x toward y, in degrees. With one axis it is 0.
        """
