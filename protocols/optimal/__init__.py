"""Protocols for economic dispatch and DC optimal power flow."""
