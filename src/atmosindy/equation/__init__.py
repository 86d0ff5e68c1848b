"""The result of a fit: its parts, its file and how it is shown."""

from atmosindy.equation.equation import FORMAT, Equation, EquationSystem, load_equation
from atmosindy.equation.parts import Term

__all__ = ["FORMAT", "Equation", "EquationSystem", "Term", "load_equation"]
