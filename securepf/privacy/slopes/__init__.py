"""What the real numbers of a view say of the secrets, from how they move with them.

Move each secret a little, replay the run, and see how each number in the view moves. Those *slopes*
make a linear model of the view, and Bayes' rule for that model gives the posterior.

`measuring.py` chooses the numbers, `neighbourhood.py` the lengths of steps, and `stencil.py` the
replays. `jacobian.py` turns their slopes into equations. `regularity.py` finds the numbers for
which a linear model misleads.
"""
