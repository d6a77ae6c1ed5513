"""Internal: signed logs, the run folder, and an adversary's view of it."""
