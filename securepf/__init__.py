"""A research testbed for privacy in distributed power flow."""

__version__ = "0.1.0"
