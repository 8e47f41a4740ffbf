"""The fit at given bandwidths: local solves, likelihoods, back-fitting and prediction.

A `Problem` holds the data, and a model is a list of `Block` objects. One local and one global
block are solved directly, by `DirectModel`. One block for each term is back-fitted, by
`AdditiveFit`. Either leaves a `Solution`. `Reweighting` repeats either, to estimate robust
weights or a dispersion.
"""

from gwrkit.core.fitting.additive import (
    STOPPING_RULES,
    AdditiveFit,
    sweep_order,
    term_scaling,
    working_weights,
)
from gwrkit.core.fitting.blocks import Block, distinct_distances, global_block, show_bandwidth
from gwrkit.core.fitting.cholesky import (
    ANY_CONDITION,
    SINGULAR_IN_SEARCH,
    Cholesky,
    cross_products,
    diagonal_positions,
    packed_size,
    unpack,
)
from gwrkit.core.fitting.direct import CONFOUNDED, DirectFit, DirectModel, Mixing
from gwrkit.core.fitting.dispersion import LEAST_DISPERSION, pearson_ratio, pearson_squares
from gwrkit.core.fitting.history import BackfitHistory, make_history
from gwrkit.core.fitting.identification import describe_failure, is_identified, rare_feature_limit
from gwrkit.core.fitting.likelihood import (
    Likelihood,
    global_fit,
    likelihood_of,
    null_deviance,
    squared_information,
)
from gwrkit.core.fitting.local_block import LocalFit
from gwrkit.core.fitting.pooled_block import PILOT_STRENGTH, quadratic
from gwrkit.core.fitting.pooling import LocalMaps, row_information
from gwrkit.core.fitting.prediction import coefficients_at, term_at, with_fallback
from gwrkit.core.fitting.problem import Problem
from gwrkit.core.fitting.reweighting import FINAL, LOOSE, Reweighting, weight_change
from gwrkit.core.fitting.robust import (
    BIWEIGHT_LIMIT,
    FAINT,
    biweight_slopes,
    biweights,
    robust_scale,
    standardised,
    with_first_weights,
)
from gwrkit.core.fitting.single_rows import AtFewPlaces, at_few_places
from gwrkit.core.fitting.solution import (
    WORTH_KEEPING,
    BackfitSolution,
    DirectSolution,
    Solution,
    solve_direct,
)
from gwrkit.core.fitting.sweeping import Fits, backfit
from gwrkit.core.fitting.term import PooledTerm, Term, make_term, term_weights
from gwrkit.core.fitting.totals import fit_totals, left_out, leverage_complement

__all__ = [
    "ANY_CONDITION",
    "BIWEIGHT_LIMIT",
    "CONFOUNDED",
    "FAINT",
    "FINAL",
    "LEAST_DISPERSION",
    "LOOSE",
    "PILOT_STRENGTH",
    "SINGULAR_IN_SEARCH",
    "STOPPING_RULES",
    "WORTH_KEEPING",
    "AdditiveFit",
    "AtFewPlaces",
    "BackfitHistory",
    "BackfitSolution",
    "Block",
    "Cholesky",
    "DirectFit",
    "DirectModel",
    "DirectSolution",
    "Fits",
    "Likelihood",
    "LocalFit",
    "LocalMaps",
    "Mixing",
    "PooledTerm",
    "Problem",
    "Reweighting",
    "Solution",
    "Term",
    "at_few_places",
    "backfit",
    "biweight_slopes",
    "biweights",
    "coefficients_at",
    "cross_products",
    "describe_failure",
    "diagonal_positions",
    "distinct_distances",
    "fit_totals",
    "global_block",
    "global_fit",
    "is_identified",
    "left_out",
    "leverage_complement",
    "likelihood_of",
    "make_history",
    "make_term",
    "null_deviance",
    "packed_size",
    "pearson_ratio",
    "pearson_squares",
    "quadratic",
    "rare_feature_limit",
    "robust_scale",
    "row_information",
    "show_bandwidth",
    "solve_direct",
    "squared_information",
    "standardised",
    "sweep_order",
    "term_at",
    "term_scaling",
    "term_weights",
    "unpack",
    "weight_change",
    "with_fallback",
    "with_first_weights",
    "working_weights",
]
