"""The groups of cases, under the titles that they are published by."""

from . import (
    amount_of_orth,
    bounds,
    building_blocks,
    definite,
    dense,
    factors,
    files,
    imaging,
    inference,
    kept_factors,
    loops,
    lu,
    ranks,
    sampled_cholesky,
    scale,
    simulations,
    sparse,
    sparse_factors,
    units,
)

SECTIONS = {
    "Dense systems": (dense.headline, dense.least_squares, dense.variety),
    "The amount of orth": (amount_of_orth.amount_of_orth,),
    "Positive definite systems": (definite.kernels, definite.meshes, definite.elastic_bodies),
    "Large sparse systems on a graph": (
        sampled_cholesky.graphs,
        sampled_cholesky.fixed_effects,
        sampled_cholesky.easy_regressions,
        sampled_cholesky.graph_growth,
    ),
    "Simulation systems": (
        simulations.boundary_rows,
        simulations.dominant,
        simulations.indefinite,
        simulations.curl_curl,
        simulations.sparse_bounds,
    ),
    "Solves in a loop": (loops.kept_solver, loops.changed_matrix),
    "With a kept factor": (kept_factors.kept_factor,),
    "A factor of your own": (factors.first_solve, factors.further_solves),
    "Determinants and inverses": (factors.inverse_diagonal, factors.log_determinants),
    "Large sparse systems, square": (sparse_factors.square, sparse_factors.where_sweeps_win),
    "Jacobians and flow problems": (lu.little_fill, lu.assembled, lu.changing_jacobian, lu.mixed_units),
    "Stiff fits, few equations and dummies": (lu.stiff_fits, lu.few_equations, lu.dense_dummies),
    "Large sparse systems, rectangular": (sparse_factors.rectangular,),
    "Large sparse systems, size and memory": (
        sparse_factors.fill_growth,
        sparse_factors.limited_memory,
    ),
    "Small sparse systems, 3-D grids and operators": (sparse.collection, sparse.convection, sparse.operator),
    "Blocks in units 20 decades apart": (units.far_units,),
    "Fits with heavy rows": (units.heavy_rows,),
    "Bounded systems": (bounds.many_sides, bounds.one_side),
    "Tomography and noise": (sparse.tomography, sparse.noise_amplification),
    "Damping and penalties": (imaging.damped, imaging.total_variation, imaging.lasso),
    "Standard errors and paths": (inference.standard_errors, inference.paths),
    "Steps and sweeps": (building_blocks.orth, building_blocks.row_steps, building_blocks.machine_limits),
    "Reading files": (files.reading, files.flights_from_text),
    "Start-up and scale": (scale.cold_start, scale.growth, scale.on_disk, scale.arrivals),
    "Two single-threaded MPI ranks": (ranks.mpi, ranks.kernel_mpi, ranks.sparse_mpi, ranks.graph_mpi, ranks.traffic),
    "A kernel that is never stored": (definite.unstored_kernel,),
}

_SMALL = "Small sparse systems, 3-D grids and operators"
KINDS = {
    "dense, tall or wide": {"Dense systems": r"^(\d{4,})×(?!\1\b)"},
    "dense, square": {"Dense systems": r"^(\d{4,})×\1\b"},
    "dense kernels": {"Positive definite systems": "kernel"},
    "Poisson, diffusion and elasticity in 3-D": {
        "Positive definite systems": "3-D",
        "Simulation systems": "boundary rows",
    },
    "high contrast, graphs and fixed effects": {"Large sparse systems on a graph": "^(?!insteval)"},
    "convection and Markov chains": {"Simulation systems": "convection|Markov|PageRank|drift", _SMALL: "convection"},
    "saddle points, Helmholtz and Maxwell": {"Simulation systems": "Stokes|Helm|interior|bratu|maxwell|curl"},
    "Jacobians and flow problems": {"Jacobians and flow problems": "n = "},
    "other large sparse square systems": {"Large sparse systems, square": ""},
    "large sparse least squares and least norm": {
        "Large sparse systems, rectangular": "",
        "Large sparse systems on a graph": "^insteval",
    },
    "stiff sparse fits, and smoothing of few data": {"Stiff fits, few equations and dummies": ""},
    "time steps and changing matrices": {"Solves in a loop": "n = ", "Jacobians and flow problems": "further"},
    "bounds, large or with many right-hand sides": {"Bounded systems": r"\d{4}"},
    "damping, the lasso and total variation": {"Damping and penalties": ""},
    "blocks in units far apart": {"Blocks in units 20 decades apart": ""},
    "small systems": {"Dense systems": "^50×50", _SMALL: "^(?!3-D|operator)", "Bounded systems": r"^(?!.*\d{4})"},
}
"""The lines of the summary and of the chart. Each has the cases whose names match, in these sections."""

WITHOUT_OWN_RACES = (
    sampled_cholesky.graph_growth, definite.unstored_kernel, sparse_factors.fill_growth, sparse_factors.limited_memory,
    sparse.noise_amplification, building_blocks.machine_limits, files.reading, files.flights_from_text,
    scale.cold_start, scale.growth, scale.on_disk, amount_of_orth.amount_of_orth, factors.inverse_diagonal,
    inference.standard_errors, ranks.mpi, ranks.kernel_mpi, ranks.sparse_mpi, ranks.graph_mpi, ranks.traffic,
)  # fmt: skip
"""They give only figures, or time other processes."""
