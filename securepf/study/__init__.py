"""Internal: runs, attacks, scores and comparisons."""
