"""An uncalibrated unit fails, is calibrated, and passes. For hardware, give its serial port as PORT."""

import hwbeam

PORT = "sim://?unit=raw"
store = hwbeam.CalibrationStore("calibrations")

with hwbeam.connect(PORT, "ula8") as device:
    device.label("SN-002")
    before = hwbeam.flash(method="taylor", steer_deg=-15, port=device, store=store)

    calibration = hwbeam.calibrate(device, store=store)
    calibration.report("calibration.html")

    # The unit's calibration is found in the store by its serial.
    after = hwbeam.flash(method="taylor", steer_deg=-15, port=device, store=store)
    after.report("verification.html")

print(calibration)
print(
    f"Before calibration: {'PASS' if before.passed else 'FAIL'}. After: {'PASS' if after.passed else 'FAIL'}."
)
