"""Protocols in which buses deal with one operator, who knows the network."""
