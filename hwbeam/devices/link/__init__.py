"""Framing, the protocol, and the client for a board."""
