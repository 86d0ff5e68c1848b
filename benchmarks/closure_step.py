"""A coarse model's step with a compiled closure, and one by hand: python -m benchmarks.closure_step."""

from __future__ import annotations

import json
import statistics
from typing import Any

import numpy as np
import pyqg

from atmosindy.closure.candidates import RATE
from atmosindy.experiments.studies.closures import rival
from benchmarks.measuring import timed

# The terms that the eddies give. The time does not depend on the coefficients, which are round ones.
TERMS = {
    "delta^6*gradient_model(lap(lap(q)))": -0.002,
    "delta^6*lap(gradient_model(lap(zeta)))": -0.01,
    "delta^6*lap(jacobian(zeta, lap(zeta)))": -0.02,
    f"delta^4*{RATE}*lap(zeta)": -0.004,
    f"delta^10*{RATE}*lap(lap(lap(lap(q))))": -0.001,
}
STEPS = 200
TURNS = 15


class ByHand(pyqg.QParameterization):
    """The same closure with the model's own transforms, each of which is made only once."""

    def __init__(self, model: Any) -> None:
        self.ik, self.il = model.dx * 1j * model.k, model.dx * 1j * model.l
        self.laplacian = -model.wv2 * model.dx**2
        self.squared, self.fourth = self.laplacian**2, self.laplacian**4

    def __call__(self, model: Any) -> np.ndarray:
        ik, il, laplacian = self.ik, self.il, self.laplacian
        q, psi = np.asarray(model.qh), np.asarray(model.ph) / model.dx**2
        zeta = laplacian * psi
        curvature = laplacian * zeta

        def gradient(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return model.ifft(ik * spectrum), model.ifft(il * spectrum)

        u_x, u_y = gradient(-il * psi)
        v_x = model.ifft(ik * ik * psi)

        def gradient_model(s_x: np.ndarray, s_y: np.ndarray) -> np.ndarray:
            return np.asarray(ik * model.fft(u_x * s_x + u_y * s_y) + il * model.fft(v_x * s_x - u_x * s_y))

        zeta_x, zeta_y = gradient(zeta)
        curvature_x, curvature_y = gradient(curvature)
        rate = np.sqrt(np.mean(model.ifft(curvature) ** 2, axis=(1, 2), keepdims=True))
        terms = (
            gradient_model(*gradient(self.squared * q)),
            laplacian * gradient_model(curvature_x, curvature_y),
            laplacian * model.fft(zeta_x * curvature_y - zeta_y * curvature_x),
            rate * curvature,
            rate * self.fourth * q,
        )
        total = sum(coefficient * term for coefficient, term in zip(TERMS.values(), terms, strict=True))
        return np.asarray(model.ifft(total))


def main() -> dict[str, Any]:
    """Return the median milliseconds of a step with each closure, in turns, and how far the two differ."""
    plain = pyqg.QGModel(nx=64, log_level=0, tavestart=np.inf)
    compiled, by_hand = rival(TERMS).to_pyqg(), ByHand(plain)
    models = {
        "none": plain,
        "written by hand": pyqg.QGModel(nx=64, log_level=0, tavestart=np.inf, q_parameterization=by_hand),
        "compiled from its terms": pyqg.QGModel(
            nx=64, log_level=0, tavestart=np.inf, q_parameterization=compiled
        ),
    }
    noise = 1e-5 * np.random.default_rng(0).standard_normal((2, 64, 64))
    for model in models.values():
        model.q = np.fft.irfft2(np.fft.rfft2(noise) * model.filtr)

    def run(model: Any) -> None:
        for _ in range(STEPS):
            model._step_forward()

    turns = [{name: timed(run, model)[0] for name, model in models.items()} for _ in range(TURNS)]
    milliseconds = {name: 1e3 * statistics.median(turn[name] for turn in turns) / STEPS for name in models}
    plain._invert()
    expected = by_hand(plain)
    difference = np.abs(compiled(plain) - expected).max() / np.abs(expected).max()
    return {"milliseconds": milliseconds, "difference": float(difference)}


if __name__ == "__main__":
    print(json.dumps(main()))
