"""Every option of a fit, defined once. Light to import, so that `--help` can be built from it."""
