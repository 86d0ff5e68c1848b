"""A closure's terms, compiled once into the fewest Fourier transforms that give their sum at every step.

Derivatives only multiply a spectrum, so a linear expression is kept as Σ multiplier × spectrum for as long as
it can be. A transform is made only where fields are multiplied together, and each is made once.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from atmosindy.runtime.errors import InputError, suggest
from atmosindy.terms.functions import FUNCTIONS
from atmosindy.terms.syntax import Call, Name, Node, Number, Power, Product, Sum, parse
from atmosindy.terms.vocabulary import derivative_directions

Transform = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Known:
    """A number, or one for each layer, that no step changes."""

    value: Any


@dataclass(frozen=True)
class _Points:
    """Values in a slot: on the grid or, if they are `uniform`, one for each layer."""

    slot: int
    uniform: bool = False


@dataclass(frozen=True)
class _Spectral:
    """Σ multiplier × the spectrum in a slot."""

    parts: dict[int, Any]

    def times(self, factor: Any) -> _Spectral:
        return _Spectral({slot: multiplier * factor for slot, multiplier in self.parts.items()})


_Value = _Known | _Points | _Spectral


class Program:
    """Computes Σ coefficient × term from the spectra of q and ψ, with the axes (layer, y, x).

    Args:
        terms: Each term's text, with its coefficient: a number, or one for each layer.
        ik, il: The multipliers of ∂ₓ and ∂ᵧ.
        known: The value of each name that is no field, such as delta.
        depths: Each layer's share of the depth.
        forward, inverse: The Fourier transforms.
    """

    def __init__(
        self,
        terms: Sequence[tuple[str, Any]],
        ik: np.ndarray,
        il: np.ndarray,
        known: Mapping[str, Any],
        depths: np.ndarray,
        forward: Transform,
        inverse: Transform,
    ) -> None:
        self._derivatives = {"x": ik, "y": il}
        self._depths = depths[:, None, None]
        self._forward, self._inverse = forward, inverse
        self._shape = (len(depths), ik.shape[0], 2 * ik.shape[1] - 2)
        self._steps: list[tuple[Callable[..., np.ndarray], tuple[int, ...]]] = []
        self._slots: dict[Hashable, int] = {}
        psi = _Spectral({1: 1.0})
        fields = {
            "q": _Spectral({0: 1.0}),
            "psi": psi,
            "u": psi.times(-il),
            "v": psi.times(ik),
            "zeta": psi.times(ik**2 + il**2),
        }
        self._names: dict[str, _Value] = {name: _Known(value) for name, value in known.items()}
        self._names |= fields | {"div": _Known(0.0)}
        total = _Spectral({0: 0.0}) if not terms else _Spectral({})
        for text, coefficient in terms:
            total = self._add(total, self._spectral(self._compile(parse(text))).times(coefficient))
        self._result = self._spectrum(total)

    def spectrum(self, q: np.ndarray, psi: np.ndarray) -> np.ndarray:
        """Return the spectrum of the sum, from those of `q` and `psi`."""
        slots = [q, psi]
        for function, arguments in self._steps:
            slots.append(function(*[slots[slot] for slot in arguments]))
        return slots[self._result]

    def _step(self, key: Hashable, function: Callable[..., np.ndarray], *arguments: int) -> int:
        """The slot of a function of other slots. Steps with the same `key` and arguments are one."""
        if (key, arguments) not in self._slots:
            self._steps.append((function, arguments))
            self._slots[key, arguments] = len(self._steps) + 1
        return self._slots[key, arguments]

    def _spectrum(self, value: _Spectral) -> int:
        first, *others = (np.asarray(multiplier, complex) for multiplier in value.parts.values())

        def combine(spectrum: np.ndarray, *spectra: np.ndarray) -> np.ndarray:
            total = first * spectrum
            for multiplier, other in zip(others, spectra, strict=True):
                total += multiplier * other
            return np.asarray(total)

        key = tuple((each.shape, (each + 0.0).tobytes()) for each in (first, *others))
        return self._step(key, combine, *value.parts)

    def _points(self, value: _Value) -> _Points:
        if isinstance(value, _Spectral):
            return _Points(self._step("inverse", self._inverse, self._spectrum(value)))
        if isinstance(value, _Known):
            return _Points(self._step(repr(value), lambda: value.value), uniform=True)
        return value

    def _spectral(self, value: _Value) -> _Spectral:
        if isinstance(value, _Spectral):
            return value
        points = self._points(value)
        slot = (
            self._step("fill", lambda each: each + np.zeros(self._shape), points.slot)
            if points.uniform
            else points.slot
        )
        return _Spectral({self._step("forward", self._forward, slot): 1.0})

    def _apply(self, key: Hashable, function: Callable[..., Any], *values: _Value) -> _Value:
        """Apply a function point by point."""
        if all(isinstance(value, _Known) for value in values):
            return _Known(function(*(value.value for value in values if isinstance(value, _Known))))
        points = list(map(self._points, values))
        return _Points(
            self._step(key, function, *(each.slot for each in points)), all(each.uniform for each in points)
        )

    def _add(self, left: _Value, right: _Value) -> Any:
        if not isinstance(left, _Spectral) or not isinstance(right, _Spectral):
            return self._apply("add", np.add, left, right)
        return _Spectral(
            {slot: left.parts.get(slot, 0) + right.parts.get(slot, 0) for slot in left.parts | right.parts}
        )

    def _multiply(self, left: _Value, right: _Value) -> _Value:
        for linear, factor in ((left, right), (right, left)):
            if isinstance(linear, _Spectral) and isinstance(factor, _Known):
                return linear.times(factor.value)
            if isinstance(linear, _Spectral) and isinstance(factor, _Points) and factor.uniform:
                return _Spectral(
                    {
                        self._step("multiply", np.multiply, slot, factor.slot): own
                        for slot, own in linear.parts.items()
                    }
                )
        return self._apply("multiply", np.multiply, left, right)

    def _compile(self, node: Node) -> _Value:
        match node:
            case Number(value):
                return _Known(value)
            case Name(name):
                if name not in self._names:
                    raise InputError(
                        f"The closure needs '{name}', which PyQG lacks. {suggest(name, self._names)}"
                    )
                return self._names[name]
            case Power(base, exponent):
                return self._apply(("power", exponent), lambda values: values**exponent, self._compile(base))
            case Product(factors, divisors):
                values = [
                    self._compile(each)
                    for each in (*factors, *(Power(divisor, -1.0) for divisor in divisors))
                ]
                # Numbers go last, onto the spectrum, where they cost nothing and spoil no shared transform.
                varying = [each for each in values if not isinstance(each, _Known)]
                number = _Known(
                    reduce(np.multiply, (each.value for each in values if isinstance(each, _Known)), 1.0)
                )
                if not varying:
                    return number
                product = reduce(self._multiply, varying)  # type: ignore[arg-type]
                return product if len(varying) == len(values) else self._multiply(product, number)
            case Sum(parts):
                signed = [
                    self._compile(part if sign > 0 else Product((part, Number(-1.0)))) for sign, part in parts
                ]
                return reduce(self._add, signed)
            case Call(function, argument, others):
                return self._call(function, [self._compile(each) for each in (argument, *others)])

    def _call(self, function: str, arguments: list[_Value]) -> _Value:
        if function in FUNCTIONS:
            return self._apply(function, FUNCTIONS[function], *arguments)
        operand, *surplus = arguments
        ik, il = self._derivatives.values()
        winds = [(self._names["u"], ik), (self._names["v"], il)]
        directions = derivative_directions(function)
        if surplus:
            raise InputError(f"In the closure, '{function}' has too many arguments.")
        if function in ("mean", "volume_mean"):
            if isinstance(operand, _Known):
                operand = self._spectral(operand)
            slot = self._step(
                "mean", lambda each: each.mean(axis=(-2, -1), keepdims=True), self._points(operand).slot
            )
            if function == "volume_mean":
                slot = self._step(function, lambda each: (self._depths * each).sum(), slot)
            return _Points(slot, uniform=True)
        if function == "lap":
            return self._spectral(operand).times(ik**2 + il**2)
        if function == "advect":
            slopes = (self._multiply(wind, self._spectral(operand).times(each)) for wind, each in winds)
            return self._add(*slopes)
        if function == "flux":
            fluxes = (self._spectral(self._multiply(wind, operand)).times(each) for wind, each in winds)
            return self._add(*fluxes)
        if not directions or not set(directions) <= self._derivatives.keys():
            raise InputError(f"A closure sees one state of one layer, and so cannot hold '{function}'.")
        return self._spectral(operand).times(
            reduce(np.multiply, [self._derivatives[each] for each in directions])
        )
