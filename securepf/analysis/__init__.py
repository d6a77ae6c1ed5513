"""Internal: what a run folder gives away: attacks, scores and the leakage analysis."""
