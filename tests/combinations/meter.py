"""The unit's detector as an SCPI power meter on a loopback socket. It imports nothing from hwbeam."""

from tests.instruments.transports import RawSocket, served

_SCALE_W = 1e-3  # the power of a reading of 1


class Meter:
    """Its source is taken to be at the frequency of the sensor's correction."""

    def __init__(self, detector):
        self._detector = detector
        self.settings = {"INIT:CONT": "1", "TRIG:SOUR": "IMM", "TRIG:DEL:AUTO": "1", "FORM": "ASC"}
        self.settings |= {"UNIT:POW": "W", "SENS:FREQ": "50000000"}

    def exchange(self, data):
        header, _, value = data.decode().strip().lstrip(":").partition(" ")
        if header == "READ?":
            self._detector.tune(float(self.settings["SENS:FREQ"]))
            return b"%.12E\n" % (_SCALE_W * self._detector.read() ** 2)
        if header.endswith("?"):
            answers = self.settings | {"*IDN": "Keysight Technologies,N1913A,0,1", "SYST:ERR": '0,"No error"'}
            return f"{answers[header[:-1]]}\n".encode()
        self.settings[header] = value
        return b""


def served_meter(detector):
    """A context that gives its VISA name."""
    return served(RawSocket(Meter(detector)))
