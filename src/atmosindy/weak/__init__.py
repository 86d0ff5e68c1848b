"""The weak form: test functions, query points, and the assembly of G and b.

Each row of the linear system b = Gw is the equation integrated against one test function ψₖ, with the
derivatives moved onto ψₖ by parts. A test function is a product of one bump along each axis (`bump`) and a
narrow profile across levels (`layers`). Its support is called a window, and `windows` places their centres,
which are the paper's query points. A `WeakForm` (`form`) lists the integrals that a set of terms needs on one
trajectory, and cuts its windows into tiles that fit in memory (`tiles`). For each tile,
`fast.columns.columns_of` returns the integral of every term over every window. `assemble` (`assembly`) sorts
these rows into groups (`grouping`) and reduces each group to a small triangular factor, on this machine or on
a cluster (`cluster`). The result is a `System` (`system`), which the regression takes.

Start with `assembly.assemble`. The package `fast` holds only tuned arithmetic, and can be skipped on a first
reading.
"""
