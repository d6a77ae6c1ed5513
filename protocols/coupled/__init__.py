"""Protocols between a transmission operator and the operators of its feeders."""
