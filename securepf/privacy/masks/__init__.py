"""Which Residues in a view a mask hides."""
