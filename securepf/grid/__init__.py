"""Internal: the grid model, its areas and the readers of case files."""
