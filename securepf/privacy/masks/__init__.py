"""Which Residues in a view a mask hides.

A secret plus a uniform mask is uniform, so it says nothing, provided that the same mask is nowhere
else in the view. To check that, a replay records all arithmetic on Residues on a *tape*, as a list
of steps. An *element* is one number of one step's result.

`forms.py` writes each element as a sum of masks. `elimination.py` strikes out the elements that a
mask hides, and `openings.py` prepares the shares of products for that. `units.py`
makes what is left readable. `check.py` applies all this
to each adversary's view, and gives a reason for whatever is left.
"""
