"""The names of the known equations, for the workflow, which plans its jobs without loading their solvers."""

# The equations on which the method is developed.
DEVELOPMENT = (
    "burgers",
    "korteweg_de_vries",
    "kuramoto_sivashinsky",
    "allen_cahn",
    "advection_diffusion_2d",
    "swift_hohenberg",
    "fisher",
    "heat_2d",
    "burgers_by_differences",
    "wave",
    "klein_gordon",
    "porous_medium",
    "brusselator",
    "inviscid_burgers",
    "schroedinger",
    "shallow_water",
    "forced_burgers",
    "benjamin_ono_burgers",
    "damped_korteweg_de_vries",
    "patchy_fisher",
    "inhibited_allen_cahn",
    "condensing_tracer",
)
# These were chosen before the method was written, and take no part in its development.
SET_ASIDE = (
    "modified_korteweg_de_vries",
    "cahn_hilliard",
    "fitzhugh_nagumo",
    "korteweg_de_vries_burgers",
    "lambda_omega_2d",
    "convective_nagumo",
    "dispersion_2d",
    "boussinesq",
    "stirred_kuramoto_sivashinsky",
    "diffusion_in_patches",
    "burgers_with_memory",
)
EQUATION_NAMES = DEVELOPMENT + SET_ASIDE

# The geophysical systems, likewise.
GEOPHYSICAL_DEVELOPMENT = (
    "slab_ocean",
    "ekman_layer",
    "soil",
    "sea_surface",
    "equatorial_waves",
    "moist_layer",
    "budyko",
    "drifting_ice",
    "recharge_oscillator",
)
GEOPHYSICAL_SET_ASIDE = ("flood_wave", "lorenz_84", "plankton", "radiating_ground", "plume")
GEOPHYSICAL_NAMES = GEOPHYSICAL_DEVELOPMENT + GEOPHYSICAL_SET_ASIDE
# Those whose u and v obey one law.
VECTOR_NAMES = ("ekman_layer", "equatorial_waves")
