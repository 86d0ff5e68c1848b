"""Keep the memory of temporary arrays in the process, between the steps of a model or a fit."""

from functools import cache


@cache
def keep_freed_memory() -> None:
    """Spare each step the cost of taking its temporary arrays from the system anew, which can triple it.

    glibc returns freed memory beyond twice the largest block that it has yet freed, counting those under
    32 MB. So one such block is made and freed, untouched. Other allocators ignore it.
    """
    bytes(31 * 2**20)
