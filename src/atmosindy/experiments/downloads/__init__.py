"""Downloads from the data services. Each writes a NetCDF file that `open_fields` reads."""
