"""`securepf series`: where the secrets come from, the analysis of the runs, and the result."""
