"""Twins: two sets of secrets that an adversary has no right to tell apart. See `verdict.py`."""
