"""From bytes to datasets.

`opening` takes paths, `formats` tells each file's kind and calls its reader, `merging` joins the parts,
and `loading` turns the result into trajectories.
"""
