"""The simulation study of Yang (2014): five scenarios, ten runs each."""

import numpy as np

from gwrkit import GWR, FlexibleBandwidthGWR
from gwrkit.datasets import make_flexible_scenario
from gwrkit.inference import Table

SCENARIOS = {1: "high, high", 2: "low, low", 3: "none, low", 4: "high, none", 5: "high, low"}


def one_run(scenario, seed):
    data = make_flexible_scenario(scenario, random_state=seed)
    models = [make(fit_intercept=False).fit(data.X, data.y) for make in (GWR, FlexibleBandwidthGWR)]
    errors = [np.sqrt(np.mean((model.coef_ - data.coef) ** 2)) for model in models]
    return *errors, models[0].bandwidth_, *models[1].bandwidth_


runs = np.array([[one_run(scenario, seed) for seed in range(10)] for scenario in SCENARIOS])
errors, bandwidths = runs[:, :, :2].mean(axis=1), np.median(runs[:, :, 2:], axis=1).astype(int)
columns = {
    "variation": list(SCENARIOS.values()),
    "GWR RMSE": errors[:, 0],
    "flexible RMSE": errors[:, 1],
    "GWR bandwidth": bandwidths[:, 0],
    "flexible bandwidths": bandwidths[:, 1:].tolist(),
}
print(Table(columns, "Mean error of the coefficients, and median neighbours out of 625"))
