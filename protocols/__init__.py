"""Built-in protocols, one a file. Reach them by name; the modules are internal."""
