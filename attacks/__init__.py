"""Built-in attacks, one a file. Reach them by name; the modules are internal."""
