"""The benchmarks whose ratios are tracked. They cover each way into fastrv, and a pass takes under a minute.

A pattern is matched against a benchmark's file, function and case, as in "test_peers::test_lcg nag-MCG59".
"""

TRACKED = [
    "test_peers::*",
    "test_programs::*",
    *(f"test_small_calls::test_every_size normal-{size}" for size in (16, 128, 1024, 16384)),
    "test_small_calls::test_every_size gamma, arrays-128",
    "test_small_calls::test_every_size *-1",
    "test_small_calls::test_making_a_generator default_rng(seed)",
    "test_samplers::test_arrays shuffle",
    "test_samplers::test_arrays dirichlet",
    "test_samplers::test_arrays multinomial",
    "test_samplers::test_arrays multivariate_normal, 4",
    "test_built::test_alias",
    "test_built::test_numerical_inverse",
    "test_built::test_mixture",
    "test_other_engines::test_bulk scalars-gamma*-PCG64",
    "test_other_engines::test_bulk scalars-normal*-minstd",
    "test_compat_speed::test_compat 1000000-standard_normal-*",
    "test_legacy::test_small normal(x, 2)",
    "test_jit::test_single_draws normal",
    "test_jit::test_single_draws gamma",
    "test_models::test_against_numba heston_barrier",
    "test_models::test_against_numba ruin",
    "test_monte_carlo::test_sobol_normals 8",
    "test_whole_runs::test_one_thread *",
    "test_system::test_start_of_a_checkout",
]
