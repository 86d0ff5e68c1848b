"""The rates of change of a spectral state, from whatever terms its equations hold.

Layers are evenly spaced in pressure. ω is integrated down from zero at the top, and Φ up from the bottom.
With ω on the interfaces and everything else at the centres, the primitive equations conserve energy.

A state is a complex array shaped (row, level, coefficient). Its rows are the divergent wind, the rotational
wind, each scalar, and last Φ at the bottom, which uses only the first level of its row.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from atmosindy.forecast.free.closed_system import ClosedSystem
from atmosindy.forecast.free.harmonics import Harmonics
from atmosindy.grids.grid import Grid
from atmosindy.runtime.threads import Map
from atmosindy.terms.algebra import Atom, Derived, Expression, Monomial, Observed, Piece, Stencil
from atmosindy.terms.pointwise import Pointwise

# Fixed-point iterations for a balance that holds its own field. Each gains a power of the layer's depth.
SELF_REFERENCE_SWEEPS = 8
# Corrections to the initial Φ at the bottom. Each costs one evaluation of the rates, and leaves less error.
SETTLING_SWEEPS = 8

# The parts of a state.
DIVERGENT_ROW = 0
ROTATIONAL_ROW = 1
WIND_ROWS = np.s_[:2]
FIRST_SCALAR_ROW = 2
WIND_AND_SCALAR_ROWS = np.s_[:-1]
BOTTOM_PHI = np.s_[-1, :1]
ROW_OF_WIND_PART = {"div": DIVERGENT_ROW, "zeta": ROTATIONAL_ROW}

U = Observed("u")
V = Observed("v")
OMEGA = Observed("omega")
PHI = Observed("Phi")


class Dynamics:
    """Evaluates a closed system's rates of change on the grid, and transforms them to spectra.

    Under a rigid lid, Φ at the bottom is whatever keeps each column's mean divergence zero. It is carried
    from one call to the next in `lid_phi` and corrected in each, since the equations may weigh its two
    gradients differently.

    Args:
        system: The equations.
        harmonics: The spectral transforms.
        grid: The model's grid and layers.
        radius: The sphere's radius.
        rigid: Whether the lower boundary is a rigid lid, if the system has an ω to constrain.
        static: The fields that do not change, on the model's grid.
        parallel_map: Shares the equations among threads.
    """

    def __init__(
        self,
        system: ClosedSystem,
        harmonics: Harmonics,
        grid: Grid,
        radius: float,
        rigid: bool,
        static: Mapping[str, np.ndarray],
        parallel_map: Map,
    ) -> None:
        self.system = system
        self.harmonics = harmonics
        self.grid = grid
        self.radius = radius
        self.static = static
        self.parallel_map = parallel_map
        self.levels = grid.levels.values if grid.levels else np.zeros(1)
        self.layer_depth = float(np.diff(self.levels).mean()) if len(self.levels) > 1 else 0.0  # Pa
        self.rigid = rigid and "omega" in system.balances
        self.has_surface = not self.rigid and "omega" in system.balances and "Phi" in system.balances
        self.lid_phi = np.zeros((1, len(harmonics.degrees)), complex)
        # The change in `lid_phi` that changes the columns' mean rate of divergent wind by one.
        self.lid_gain = np.zeros(self.lid_phi.shape)

    def blank_state(self) -> np.ndarray:
        """Return a state of zeros."""
        row_count = FIRST_SCALAR_ROW + len(self.system.scalars) + 1
        return np.zeros((row_count, len(self.levels), len(self.harmonics.degrees)), complex)

    def fields(self, state: np.ndarray, bottom: np.ndarray) -> GridFields:
        """Return the evaluator of terms for a `state`, with this spectrum in place of its `bottom` row."""
        return GridFields(self, state, bottom)

    def at_rest(self) -> Dynamics:
        """Return the model whose state of rest the gravity waves are linearised about."""
        return self

    def after_step(self, state: np.ndarray, damping: np.ndarray) -> np.ndarray:
        """Return a `state` with each coefficient multiplied by the filter's `damping`."""
        return np.asarray(state * damping)

    def balanced(self, state: np.ndarray) -> np.ndarray:
        """Take out each column's mean divergence, and give the bottom the Φ that keeps it out.

        This also sets `lid_phi` and `lid_gain`, so it must come before the first call of `rate`.

        Args:
            state: The initial state.
        """
        if "omega" not in self.system.balances:
            return state
        state = state.copy()
        state[DIVERGENT_ROW] -= state[DIVERGENT_ROW].mean(axis=0)

        # Φ acts through its gradient, so the response to it is a constant times the wavenumber.
        unperturbed = self._mean_divergent_rate(state, self.lid_phi)
        nudge = (self.radius * np.abs(unperturbed).max() or 1.0) * np.ones_like(self.lid_phi)
        response = (self._mean_divergent_rate(state, nudge) - unperturbed) / nudge
        is_wave = self.harmonics.wavenumbers > 0
        wavenumbers = np.maximum(self.harmonics.wavenumbers, 1)
        slope = np.median((response.real[0] / wavenumbers)[is_wave])
        if slope:
            self.lid_gain = np.where(is_wave, 1 / (slope * wavenumbers), 0)

        for _ in range(SETTLING_SWEEPS):
            self.lid_phi = self.lid_phi - self._mean_divergent_rate(state, self.lid_phi) * self.lid_gain
        state[BOTTOM_PHI] = self.lid_phi if self.has_surface else 0
        return state

    def rate(self, time: float, state: np.ndarray) -> np.ndarray:
        """Return ∂ₜ of a state. Under a rigid lid, this also corrects `lid_phi`.

        Args:
            time: Unused, since a closed system does not depend on the clock.
            state: The state.
        """
        fields = self.fields(state, self._bottom_phi(state))
        rate = self._unconstrained_rate(fields)
        if self.rigid:
            excess = rate[DIVERGENT_ROW].mean(axis=0)
            rate[DIVERGENT_ROW] -= excess
            self.lid_phi = self.lid_phi - excess * self.lid_gain
        elif self.has_surface:
            rate[BOTTOM_PHI] = self.harmonics.to_spectrum(fields.surface_rate())
        return rate

    def spectra(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """Return by name the spectra of each scalar, of "wind", and of Φ if a balance gives it.

        Args:
            state: The state.
        """
        spectra = dict(zip(self.system.scalars, state[FIRST_SCALAR_ROW:], strict=False))
        if self.system.has_wind:
            spectra["wind"] = state[WIND_ROWS].swapaxes(0, 1)
        if "Phi" in self.system.balances:
            if self.rigid:
                self.rate(0, state)  # This brings the lid's Φ up to date.
            fields = self.fields(state, self._bottom_phi(state))
            spectra["Phi"] = self.harmonics.to_spectrum(fields.atom(PHI))
        return spectra

    def wind_part(self, spectrum: np.ndarray) -> np.ndarray:
        """Return the part of the wind that has a given divergence or vorticity: −a q / √(n(n + 1)).

        Args:
            spectrum: The divergence or the vorticity, q.
        """
        wavenumbers = self.harmonics.wavenumbers
        return -self.radius * spectrum * np.where(wavenumbers > 0, 1 / np.maximum(wavenumbers, 1), 0)

    def divergence_or_vorticity(self, name: str, state: np.ndarray) -> np.ndarray:
        """Return the spectrum of the wind's divergence or vorticity. This is the inverse of `wind_part`.

        Args:
            name: "div" or "zeta".
            state: The state.
        """
        return state[ROW_OF_WIND_PART[name]] * (-self.harmonics.wavenumbers / self.radius)

    def _bottom_phi(self, state: np.ndarray) -> np.ndarray:
        return self.lid_phi if self.rigid else state[BOTTOM_PHI]

    def _mean_divergent_rate(self, state: np.ndarray, bottom_phi: np.ndarray) -> np.ndarray:
        """The columns' mean rate of change of the divergent wind, which a rigid lid must keep at zero."""
        rate = self._unconstrained_rate(self.fields(state, bottom_phi))
        return rate[DIVERGENT_ROW].mean(axis=0)

    def _unconstrained_rate(self, fields: GridFields) -> np.ndarray:
        """The rates that the equations give, before the lower boundary is applied."""
        tendencies = self.system.tendencies
        rate = np.zeros_like(fields.state)
        # u and v are transformed together, so both come first. Their transform then runs beside the rest.
        components = self.parallel_map(fields.tendency, [name for name in ("u", "v") if name in tendencies])

        def fill_rows_of(name: str) -> None:
            if name == "u":
                rate[WIND_ROWS] = self.harmonics.to_spectrum(np.stack(components)).swapaxes(0, 1)
                return
            spectrum = self.harmonics.to_spectrum(fields.tendency(name))
            if name in ROW_OF_WIND_PART:
                rate[ROW_OF_WIND_PART[name]] = self.wind_part(spectrum)
            else:
                rate[FIRST_SCALAR_ROW + self.system.scalars.index(name)] = spectrum

        self.parallel_map(fill_rows_of, [name for name in tendencies if name != "v"])
        return rate


class GridFields(Pointwise):
    """Evaluates terms for one state on the model's grid. Levels take the place of frames in its arrays."""

    def __init__(self, dynamics: Dynamics, state: np.ndarray, bottom_phi: np.ndarray) -> None:
        def read_static(name: str, level: int) -> np.ndarray:
            return dynamics.static[name]

        block = [np.arange(len(dynamics.levels)), *(np.arange(len(axis)) for axis in dynamics.grid.axes[1:])]
        # `compute` takes every derivative itself, so the base class's way to differentiate is never used.
        super().__init__(dynamics.grid, block, read_static, lambda values, *_: values)
        self.dynamics = dynamics
        self.harmonics = dynamics.harmonics
        self.state = state

        system = dynamics.system
        level = self.grid.level
        if system.has_wind:
            eastward, northward = self.harmonics.to_grid(state[WIND_ROWS].swapaxes(0, 1))
            self.known[U, level] = eastward
            self.known[V, level] = northward
        for name, spectrum in zip(system.scalars, state[FIRST_SCALAR_ROW:], strict=False):
            self.known[Observed(name), level] = self.harmonics.to_grid(spectrum)

        # These three stay without dimensions unless the system has the balance that needs or gives them.
        self.bottom_phi = np.zeros(())
        self.lowest_thickness = np.zeros(())  # the rise in Φ across the lowest layer
        self.omega_on_interfaces = np.zeros(())
        if "Phi" in system.balances:
            self.bottom_phi = self._phi_at_bottom(bottom_phi)
        self._integrate_balances()

    def _phi_at_bottom(self, bottom: np.ndarray) -> np.ndarray:
        return self.harmonics.to_grid(bottom)

    def tendency(self, name: str) -> np.ndarray:
        """Return ∂ₜ of the field of this `name`, on the model's layers."""
        return self.filled(self.expression(self.dynamics.system.tendencies[name]))

    def layer_depth(self) -> np.ndarray | float:
        """Return the depth of a layer in pascals."""
        return self.dynamics.layer_depth

    def _integrate_balances(self) -> None:
        """Add Φ and ω to the known fields, by fixed-point iteration if the balances hold them too."""
        balances = self.dynamics.system.balances
        refers_to_itself = any(balances.keys() & set(slope.variables()) for slope in balances.values())
        if not refers_to_itself:
            integrals = self._integrals()
            self.known.update(integrals)
            return
        prognostic = dict(self.known)
        integrals = {(Observed(name), self.grid.level): np.zeros(self.shape, np.float32) for name in balances}
        for _ in range(SELF_REFERENCE_SWEEPS):
            self.known = prognostic | integrals  # This forgets whatever was computed from the last guess.
            integrals = self._integrals()
        self.known = prognostic | integrals

    def _integrals(self) -> dict[tuple[Atom, int], np.ndarray]:
        """Integrate each balance in pressure to the layers' centres, and keep what the boundary needs."""
        integrals: dict[tuple[Atom, int], np.ndarray] = {}
        for name, slope in self.dynamics.system.balances.items():
            increments = self.layer_depth() * self.filled(self.expression(slope))
            # The running sum from zero at the top.
            interfaces = np.zeros((len(increments) + 1, *increments.shape[1:]), np.float32)
            for index, increment in enumerate(increments):
                np.add(interfaces[index], increment, out=interfaces[index + 1])
            if name == "Phi":
                self.lowest_thickness = -increments[-1:]
                interfaces += self.bottom_phi - interfaces[-1]
            else:
                if self.dynamics.rigid:  # Spread what is left at the bottom evenly, so that ω = 0 there.
                    shares = np.linspace(0, 1, len(interfaces), dtype=np.float32)
                    interfaces -= shares[:, None, None] * interfaces[-1]
                self.omega_on_interfaces = interfaces
            integrals[Observed(name), self.grid.level] = interfaces[:-1] + increments / 2
        return integrals

    def surface_rate(self) -> np.ndarray:
        """Return ∂ₜΦ = −ω ∂ₚΦ − v·∇Φ at the bottom, from DΦ/Dt = 0 there: the air stays on the ground."""
        eastward = self.harmonics.eastward(self.bottom_phi) / np.cos(self.coordinate("y", 0))
        northward = self.harmonics.northward(self.bottom_phi, flips=False)
        advection = (self.atom(U)[-1:] * eastward + self.atom(V)[-1:] * northward) / self.dynamics.radius
        return self.omega_on_interfaces[-1:] * self.lowest_thickness / self.dynamics.layer_depth - advection

    def coordinate(self, role: str, level: int) -> np.ndarray:
        """Return a coordinate, with pressure along the first axis."""
        if role == "p":
            return self.dynamics.levels[:, None, None]
        return super().coordinate(role, level)

    def _factor(self, piece: Piece, weight: float) -> np.ndarray:
        return super()._factor(piece, weight).astype(np.float32)

    def monomial(self, monomial: Monomial, level: int | None = None) -> np.ndarray:
        """Multiply atoms together. Vertical advection, ω ∂ₚq, takes the form that conserves energy."""
        if len(monomial) == 2 and OMEGA in monomial and self.omega_on_interfaces.ndim:
            for atom in monomial:
                if isinstance(atom, Stencil) and atom.role == "p" and atom.order == 1:
                    return self._vertical_advection(atom.of)
        return super().monomial(monomial, level)

    def _vertical_advection(self, advected: Monomial) -> np.ndarray:
        """ω ∂ₚq, formed on the interfaces and averaged to the centres."""
        omega = self.omega_on_interfaces
        differences = np.diff(self.filled(self.monomial(advected)), axis=0)
        products = np.zeros_like(omega)
        np.multiply(omega[1:-1], differences, out=products[1:-1])
        products[-1] = omega[-1] * differences[-1]  # The bottom takes the slope of the interface above it.
        return (products[1:] + products[:-1]) * (0.5 / self.layer_depth())

    def compute(self, atom: Atom, level: int) -> np.ndarray:
        """Compute an atom on every level. Horizontal derivatives are spectral, and vertical ones finite."""
        if isinstance(atom, Derived) and atom.name in ROW_OF_WIND_PART:
            return self.harmonics.to_grid(self.dynamics.divergence_or_vorticity(atom.name, self.state))
        if not isinstance(atom, Stencil):
            return super().compute(atom, level).astype(np.float32, copy=False)

        depth = self.layer_depth()
        if atom.role == "p" and atom.order == 2:  # No flux through the top or the bottom.
            padded = np.pad(self.filled(self.monomial(atom.of)), [(1, 1), (0, 0), (0, 0)], "edge")
            return np.diff(padded, 2, axis=0) / depth**2
        # Any other derivative is the first derivative of the one below it.
        operand = atom.of
        if atom.order > 1:
            operand = (Stencil(atom.role, atom.order - 1, atom.of),)
        if atom.role == "p":
            return np.gradient(self.filled(self.monomial(operand)), axis=0) / depth
        if len(operand) > 1:  # A product is finer than the grid can differentiate, but its factors are not.
            return self.expression(_product_rule(operand, atom.role))
        return self.horizontal_derivative(operand, atom.role)

    def horizontal_derivative(self, operand: Monomial, role: str) -> np.ndarray:
        """Differentiate an `operand` of one factor, by longitude for the `role` x or else by latitude."""
        values = self.filled(self.monomial(operand))
        if role == "x":
            return self.harmonics.eastward(values)
        return self.harmonics.northward(values, _flips(operand))


def _product_rule(factors: Monomial, role: str) -> Expression:
    """The first derivative of a product along one axis, as a sum with one factor differentiated in each."""
    pieces = []
    for index, factor in enumerate(factors):
        others = factors[:index] + factors[index + 1 :]
        pieces.append((Piece((Stencil(role, 1, (factor,)), *others)), 1.0))
    return Expression(tuple(pieces))


def _flips(monomial: Monomial) -> bool:
    """Whether it changes sign along a meridian that is continued across a pole.

    East and north both reverse there, so each wind component and each northward derivative gives a sign.
    """
    sign_changes = 0
    for atom in monomial:
        if isinstance(atom, Stencil):
            if _flips(atom.of):
                sign_changes += 1
            if atom.role == "y":
                sign_changes += atom.order
        elif atom in (U, V):
            sign_changes += 1
    return sign_changes % 2 == 1
