"""The approximate algorithm against the exact one, at 5,000 rows.

Run it as ``python benchmarks/accuracy.py DATA_FOLDER``.
"""

import argparse
import warnings

import numpy as np
from sklearn.base import clone

from gwrkit import GWR, FlexibleBandwidthGWR, MixedGWR
from workloads import clustered, zillow

ROWS = 5000

# Each model is compared at its searched bandwidths, and at wide ones, which are interpolated.
MODELS = {
    "GWR": (GWR(), 1000),
    "GWR, Gaussian": (GWR(kernel="gaussian"), 300),
    "GWR, exponential": (GWR(kernel="exponential"), 400),
    "GWR, fixed": (GWR(adaptive=False), None),
    "GWR, fixed Gaussian": (GWR(kernel="gaussian", adaptive=False), None),
    "Mixed": (MixedGWR(global_terms=["x3"]), 1000),
    "Flexible": (FlexibleBandwidthGWR(), [500, 100, 1500, 4500, 800]),
}


def errors(exact, X, y):
    """Compare the two algorithms at the bandwidths of an exact fit."""
    model = clone(exact).set_params(algorithm="approximate", bandwidth=exact.bandwidth_)
    truth, ours = exact.results_, model.fit(X, y).results_
    coef = np.quantile(np.abs(ours.params - truth.params) / truth.std_errors, 0.99)
    std = np.quantile(np.abs(ours.std_errors / truth.std_errors - 1), 0.99)
    return f"coef {coef:.3f} SE, SE {std:.1%}, enp {ours.enp / truth.enp - 1:+.2%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for source, (X, y) in {
        "Zillow": zillow(options.folder, ROWS),
        "clustered": clustered(ROWS),
    }.items():
        for name in options.models:
            model, wide = MODELS[name]
            model = clone(model).set_params(algorithm="exact", n_jobs=2)
            exact = clone(model).fit(X, y)
            chosen = clone(model).set_params(algorithm="approximate").fit(X, y).bandwidth_
            same = np.array_equal(chosen, exact.bandwidth_)
            theirs = exact if same else clone(model).set_params(bandwidth=chosen).fit(X, y)
            excess = theirs.results_.aicc / exact.results_.aicc - 1
            print(
                f"{source}, {name}: exact {exact.bandwidth_}, approximate {chosen}, "
                f"AICc {excess:+.4%}"
            )
            print(f"    searched: {errors(exact, X, y)}")
            wide = (
                np.ptp(X[:, -2]) / (4 if model.kernel == "bisquare" else 10)
                if wide is None
                else wide
            )
            print(
                f"    wide:     {errors(model.set_params(bandwidth=wide).fit(X, y), X, y)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
