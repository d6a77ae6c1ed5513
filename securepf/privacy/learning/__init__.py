"""The learned attack, for the parts of a view that have no slope."""
