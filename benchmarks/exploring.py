"""The cost of rasters and of local summaries, and the accuracy of downscaling.

Run it on an idle machine as ``python benchmarks/exploring.py``. The parts are:

summaries  five columns at 100,000 rows, against a GWR fit at the same bandwidth
cells      25 million cells from a model of 2,000 rows, against LinearRegression.predict
memory     the same cells in chunks, in a process of their own
downscale  fields whose slope varies, against a global regression with the same residual step
"""

import argparse
import subprocess
import sys
import time
import warnings
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter
from sklearn.linear_model import LinearRegression

from gwrkit import GWR, AutoGWR, FlexibleBandwidthGWR, LocalPCA, LocalStatistics, raster
from gwrkit.datasets import make_multiscale

SIDE, CHUNK = 5000, 1024
FINE, FACTOR = 240, 10


def timed(job, *arguments, repeats=1):
    """Return the least seconds of a job, and its result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job(*arguments)
        times.append(time.perf_counter() - start)
    return min(times), result


def summaries():
    data = make_multiscale(100_000, clustered=True, random_state=0)
    table, rows = np.column_stack([data.y, data.X]), {}
    for bandwidth in (50, 500, 10_000):
        unit = timed(GWR(bandwidth=bandwidth).fit, data.X, data.y, repeats=2)[0]
        seconds, local = timed(LocalStatistics(bandwidth=bandwidth).fit, table, repeats=2)
        rows[bandwidth] = {
            "GWR, seconds": unit,
            "moments": seconds / unit,
            "Spearman": timed(getattr, local, "rank_correlation_")[0] / unit,
            "quartiles": timed(getattr, local, "median_")[0] / unit,
            "PCA": timed(LocalPCA(bandwidth=bandwidth).fit, table)[0] / unit,
        }
    print(pd.DataFrame(rows).T.round(2).to_string(), flush=True)


def scene(make, draw):
    """Return a model of 2,000 rows on the unit square, and layers of noise over that."""
    data, axis = make_multiscale(2000, random_state=0), (np.arange(SIDE) + 0.5) / SIDE
    layers = {f"x{j}": (("y", "x"), draw()) for j in range(data.X.shape[1] - 2)}
    return make().fit(data.X, data.y), xr.Dataset(layers, {"y": axis[::-1], "x": axis}), data


def cells():
    rng = np.random.default_rng(0)
    for make in (GWR, partial(GWR, bandwidth=40), FlexibleBandwidthGWR, AutoGWR):
        model, layers, data = scene(make, lambda: rng.normal(size=(SIDE, SIDE)))
        table = np.column_stack([layer.values.ravel() for layer in layers.values()])
        unit = timed(LinearRegression().fit(data.X[:, :-2], data.y).predict, table, repeats=3)[0]
        seconds, found = timed(raster.predict, model, layers)
        i, j = rng.integers(SIDE, size=(2, 5000))
        places = np.column_stack([layers.x[j], layers.y[i]])
        gaps = found.values[i, j] - model.predict(np.hstack([table[i * SIDE + j], places]))
        slopes = raster.coefficients(model, layers["x0"][:CHUNK]).to_array().values
        near = i < CHUNK
        errors = np.median(model.results_.std_errors, axis=0)
        errors = (slopes[:, i[near], j[near]].T - model.coef_at(places[near])) / errors
        print(
            f"{model}: {seconds / unit:.0f} ({seconds:.1f} s against {unit:.2f} s). 99% of "
            f"the coefficients are within {np.quantile(np.abs(errors), 0.99):.3f} standard errors, "
            f"and the predictions {np.quantile(np.abs(gaps), 0.99) / data.y.std():.4f} of sd(y).",
            flush=True,
        )


def memory():
    subprocess.run([sys.executable, __file__, "--parts", "chunked"], check=True)


def chunked():
    rng = da.random.default_rng(0)
    model, layers, _ = scene(GWR, lambda: rng.normal(size=(SIDE, SIDE), chunks=CHUNK))
    seconds = timed(float, raster.predict(model, layers).mean())[0]
    with open("/proc/self/status") as status:  # getrusage would give the parent's peak
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e6
    print(f"In chunks: {seconds:.1f} s, and {peak:.2f} GB at most in the whole process.")


def field(rng, scale):
    """Return a random surface of variance 1, which is smooth over about ``scale`` cells."""
    values = gaussian_filter(rng.normal(size=(FINE, FINE)), scale, mode="wrap")
    axis = np.arange(FINE, dtype=float)
    return xr.DataArray((values - values.mean()) / values.std(), {"y": axis, "x": axis})


def downscale():
    models = {
        "GWR": GWR(),
        "GWR, pooled": GWR(pooling="auto"),
        "Multiscale": FlexibleBandwidthGWR(),
        "AutoGWR": AutoGWR(),
    }
    #: The scales of the second feature, which has one slope.
    kinds = {"one feature": (), "two features": (3, 12), "a second without a pattern": (0,)}
    rows = []
    for kind, scales in kinds.items():
        for seed in range(3):
            rng = np.random.default_rng(seed)
            layers = {"height": (field(rng, 1.5) + field(rng, 5) + field(rng, 15)) / np.sqrt(3)}
            truth = field(rng, 30) + (1 + field(rng, 30)) * layers["height"] + 0.1 * field(rng, 0)
            if scales:
                layers["green"] = sum(field(rng, scale) for scale in scales) / np.sqrt(len(scales))
                truth = truth + 0.5 * layers["green"]
            coarse = truth.coarsen(x=FACTOR, y=FACTOR).mean()
            unit = (raster.downscale(GWR(bandwidth=np.inf), coarse, layers) - truth).std()
            for name, model in models.items():
                fine = raster.downscale(model, coarse, layers)
                gap = np.abs(fine.coarsen(x=FACTOR, y=FACTOR).mean() - coarse).max()
                rows.append((kind, name, float((fine - truth).std() / unit), float(gap)))
    table = pd.DataFrame(rows, columns=["kind", "model", "ratio", "gap"])
    ratios = table.groupby(["kind", "model"], sort=False)["ratio"].agg(["mean", "max"])
    print(f"{ratios.round(2)}\nCoarse means are kept to {table['gap'].max():.0e}.")


def main():
    parts = {job.__name__: job for job in (summaries, cells, memory, downscale, chunked)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", default=list(parts)[:-1], choices=list(parts))
    warnings.simplefilter("ignore")
    for part in parser.parse_args().parts:
        parts[part]()


if __name__ == "__main__":
    main()
