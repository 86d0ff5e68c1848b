"""How a discovered equation compares with a known one."""

from __future__ import annotations

from collections.abc import Mapping


def true_positive_ratio(found: Mapping[str, float], truth: Mapping[str, float]) -> float:
    """TP / (TP + FP + FN)."""
    return len(found.keys() & truth.keys()) / len(found.keys() | truth.keys())


def coefficient_error(found: Mapping[str, float], truth: Mapping[str, float]) -> float:
    """E∞, the largest relative error over the true terms. A term that was missed counts as 1."""
    return max(abs(found.get(name, 0.0) / value - 1) for name, value in truth.items())
