"""The result of a fit: its parts, its file and how it is shown.

`parts` declares what an equation holds. `equation` has the classes that users meet, and reads and writes
their JSON file. `display` gives text, HTML and LaTeX, and `symbolic` gives SymPy.
"""

from atmosindy.equation.equation import FORMAT, Equation, EquationSystem
from atmosindy.equation.parts import Term
from atmosindy.equation.reading import load_equation

__all__ = ["FORMAT", "Equation", "EquationSystem", "Term", "load_equation"]
