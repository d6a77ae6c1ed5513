"""Internal: tables, figures and the HTML report."""
