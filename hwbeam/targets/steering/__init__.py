"""Steering on the controller: a unit's steering data, and the bit-true model of hwb_steer.c."""
