"""python -m benchmarks.figure: the README's picture of a system that conditions itself."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import kacz

from .page import PAGE

_SIZE, _KAPPA, _SNAPSHOTS = 60, 1e6, 6


def main() -> None:
    matrix = kacz.gallery.conditioned(_SIZE, _KAPPA, rng=0)
    b = matrix.T @ np.ones(_SIZE)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    spectra, residuals = figure.subplots(1, 2)

    # The paper's random pairs are slow enough to watch. The default schedule would finish this in one round.
    result = kacz.solve(matrix, b, schedule="pair", rng=0)
    last = int(result.history.sweeps[np.argmax(result.history.orth_steps == result.orth_steps)])
    solver, shown = kacz.RandomizedKaczmarz(matrix, schedule="pair", rng=0), np.linspace(0, last, _SNAPSHOTS).round()
    curves = {0: np.linalg.svd(matrix / np.linalg.norm(matrix, axis=0), compute_uv=False)}
    curves |= {state.sweeps: solver._working().spectrum() for state in solver.iterate(b) if state.sweeps in shown}
    for (sweeps, values), colour in zip(
        curves.items(), colormaps["viridis"](np.linspace(0.9, 0, _SNAPSHOTS)), strict=True
    ):
        label = f"sweep {sweeps}: κ = {values.max() / values.min():,.0f}"
        spectra.semilogy(np.arange(1, _SIZE + 1), -np.sort(-values), color=colour, label=label)
    spectra.set(xlabel="index", title="Singular values of the rows being swept")
    spectra.legend(fontsize=8, frameon=False)

    plain = kacz.solve(matrix, b, orthogonalize=False, rtol=0, maxiter=result.sweeps, rng=0, callback=lambda _: None)
    for each, colour, label in ((plain, "#d1603d", "orthogonalize=False"), (result, "#2a7ab0", "orthogonalize=True")):
        residuals.semilogy(
            each.history.sweeps, each.history.residual_norm / np.linalg.norm(b), color=colour, label=label
        )
    residuals.axvline(last, color="0.6", linestyle=":", label="κ is low enough: orth stops")
    residuals.set(xlabel="sweep", title="Relative residual")
    residuals.legend(fontsize=8, frameon=False)
    figure.savefig(PAGE.with_name("conditioning.png"), dpi=110)


if __name__ == "__main__":
    main()
