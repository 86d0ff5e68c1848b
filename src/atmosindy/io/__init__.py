"""Bytes to datasets: one reader for each format, and the merging of files into one record."""
