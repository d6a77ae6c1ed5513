"""The learned attack, for the parts of a view that have no slope.

The adversary draws secrets from its prior, runs the protocol on them (`learner.py`), and turns each
view into numbers (`features.py`). It fits regressions from those to the secrets, and scores them on
draws that they never saw (`models.py`). So the figure is one that a real attack reaches.
"""
