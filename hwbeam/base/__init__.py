"""Errors, files and parallel work: what every other package stands on."""
