"""One reproduction a paper: its printed figures beside ours, and a test of its privacy claim."""
