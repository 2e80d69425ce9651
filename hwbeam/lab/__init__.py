"""Jobs that measure a unit: verification, calibration, trimming and diagnosis."""
