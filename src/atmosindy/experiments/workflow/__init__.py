"""What the Snakemake workflow needs beside the library: its configuration, paths and list of outputs."""
