"""The epsilon of a whole run, against one adversary.

Two sets of secrets are *neighbours* if they differ in one bus's P by the sensitivity. Suppose that
a *shift* of the honest parties' noise makes up for that difference, so that the view stays as it
was. Then each view is as likely under one neighbour as the shifted noise is under the other. So the
size of the least such shift gives epsilon. If there is none, epsilon is *unbounded*.

`view.py` gives the view's numbers as a function of the secrets and the noise, and its slopes.
`equations.py` sorts those numbers into the ones that noise hides and the rest. `shift.py` finds the
least shift. `matching.py` tests what has no slope. `estimate.py` puts these together, and
`trials.py` confirms the result from below, with no assumption.
"""
