"""Boards, parts, and the complex gains that their channels can reach."""
