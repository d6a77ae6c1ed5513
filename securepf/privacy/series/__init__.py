"""What a series of runs gives away, when the secrets change from each to the next.

One run gives linear equations on its secrets, which the usual analysis finds at a few *operating
points* (`runs.py`). A prior says how the secrets persist (`prior.py`). A Kalman filter combines the
two, so time grows in line with the runs, and memory does not (`filter.py`). A bus's *habit* is its
mean P over the runs so far. `traits.py` turns the filter's estimates into guesses about homes.
"""
