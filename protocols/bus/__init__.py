"""Protocols in which every bus is a party and talks only to its electrical neighbours."""
