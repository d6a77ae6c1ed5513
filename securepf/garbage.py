"""The garbage collector's setting, for processes of our own. A user's script keeps its own."""

import gc


def collect_garbage_seldom() -> None:
    """Replays make millions of objects, and by default Python spends a fifth of its time searching
    those for cycles."""
    gc.set_threshold(100_000)
