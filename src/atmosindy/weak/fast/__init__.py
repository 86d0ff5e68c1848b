"""The tuned kernels that evaluate the weak form. This package can be skipped on a first reading.

The integrals lie behind one plain function, `columns.columns_of(form, tile, run)`, which yields ∫ ψₖ × term
for every term and every window k of a tile. Its results are tested against plain FFT convolution.

Because ψₖ is a product of one function for each axis, each integral is a sequence of products with banded
matrices (`axis_rule`), called contractions. Frames are read ahead and cut into slabs that fit in cache
(`slabs`). The products of a slab's fields are contracted in space at once (`contraction`), in memory that is
used again (`scratch`), and the small results are held for a few frames (`space_integrals`). They are then
contracted in time and across levels (`columns`). Apart from all this, `factors` is a QR decomposition of many
rows, done in pieces that fit in cache.
"""
