"""From a protocol, a case and options to a run folder."""
