"""Other programs behind scikit-learn's two methods. A table ends with its two coordinates."""

from types import MappingProxyType

import numpy as np


class Mgwr:
    """mgwr's GWR at its defaults."""

    def __init__(self, distance):
        self.settings = {"spherical": distance == "great_circle", "n_jobs": 1}

    def fit(self, X, y):
        from mgwr.sel_bw import Sel_BW

        self.data = X[:, -2:], y[:, None], X[:, :-2]
        self.bandwidth = Sel_BW(*self.data, **self.settings).search()
        return self

    def predict(self, X):
        from mgwr.gwr import GWR

        model = GWR(*self.data, self.bandwidth, **self.settings)
        unused = {"exog_scale": 1.0, "exog_resid": np.zeros(len(self.data[1]))}  # by the means
        return model.predict(X[:, -2:], X[:, :-2], **unused).predictions[:, 0]


class GPBoost:
    """A Gaussian process for the errors and, if ``varying``, one for each slope.

    It has an exponential covariance and Vecchia's approximation, as gwrkit's field does.
    """

    covariance = MappingProxyType(
        {"cov_function": "exponential", "gp_approx": "vecchia", "num_neighbors": 15}
    )

    def __init__(self, distance, varying=True):
        self.on_sphere, self.varying = distance == "great_circle", varying

    def fit(self, X, y):
        import gpboost

        self.centre, self.scale, self.unit = X.mean(axis=0), X.std(axis=0), (y.mean(), y.std())
        places, slopes, design = self.parts(X)
        self.model = gpboost.GPModel(
            gp_coords=places,
            gp_rand_coef_data=slopes,
            num_parallel_threads=1,
            **self.covariance,
        )
        self.model.fit((y - y.mean()) / y.std(), design)
        return self

    def parts(self, X):
        places = X[:, -2:] - self.centre[-2:]
        places[:, 0] *= np.cos(np.radians(self.centre[-1])) if self.on_sphere else 1
        features = ((X - self.centre) / self.scale)[:, :-2]
        design = np.column_stack([np.ones(len(X)), features])
        return places / self.scale[-1], features if self.varying else None, design

    def predict(self, X):
        places, slopes, design = self.parts(X)
        found = self.model.predict(
            gp_coords_pred=places, gp_rand_coef_data_pred=slopes, X_pred=design
        )
        return self.unit[0] + self.unit[1] * found["mu"]

    def z_values(self):
        estimates, errors = np.asarray(self.model.get_coef(std_err=True))
        return estimates / errors


class GPBoostSurfaces(GPBoost):
    """The exact model with a Matérn 3/2 field for each term, for its coefficients."""

    covariance = MappingProxyType({"cov_function": "matern", "cov_fct_shape": 1.5})

    def params(self):
        """Return the intercept and the slopes at the fitted rows, in the units of the data."""
        fields = np.asarray(self.model.predict_training_data_random_effects())
        coef = self.unit[1] * (fields + np.asarray(self.model.get_coef()).ravel())
        slopes = coef[:, 1:] / self.scale[:-2]
        return np.column_stack([self.unit[0] + coef[:, 0] - slopes @ self.centre[:-2], slopes])
