"""Protocols between areas and a coordinator."""
