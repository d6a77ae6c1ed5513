"""Running attacks on a view, and scoring them against the truth."""
