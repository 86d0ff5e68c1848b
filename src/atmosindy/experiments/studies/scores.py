"""How a discovered equation compares with a known one."""

from __future__ import annotations

from collections.abc import Mapping


def true_positive_ratio(discovered: Mapping[str, float], truth: Mapping[str, float]) -> float:
    """Compute TP / (TP + FP + FN), which is 1 only if exactly the true terms were discovered.

    TP counts the true terms that were discovered, FP the spurious terms, and FN the missed ones.

    Args:
        discovered: The discovered coefficients, by the name of their term.
        truth: The true coefficients, likewise.
    """
    in_both = discovered.keys() & truth.keys()
    in_either = discovered.keys() | truth.keys()
    return len(in_both) / len(in_either)


def coefficient_error(discovered: Mapping[str, float], truth: Mapping[str, float]) -> float:
    """Compute E∞, the largest relative error over the true terms. A term that was missed counts as 1.

    Args:
        discovered: The discovered coefficients, by the name of their term.
        truth: The true coefficients, likewise.
    """
    return max(abs(discovered.get(name, 0.0) / value - 1) for name, value in truth.items())
