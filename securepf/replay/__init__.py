"""What would it have seen, with other secrets? The same protocol run again, without logs.

Start at `replays.py`, which the analysis and the attacks use. `replayer.py` makes one replay, and
`replay.py` is its result. `adversary.py` says how much of that each adversary gets.
"""
