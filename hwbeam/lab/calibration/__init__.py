"""Measuring a unit's channel errors, and choosing which calibration a job uses."""
