"""Tools for choosing between models."""

from gwrkit.selection._compare import compare_models
from gwrkit.selection._stepwise import StepwiseResult, forward_stepwise
from gwrkit.selection._variability import VariabilityTest, variability_test

__all__ = [
    "StepwiseResult",
    "VariabilityTest",
    "compare_models",
    "forward_stepwise",
    "variability_test",
]
