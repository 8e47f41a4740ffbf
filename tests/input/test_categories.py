"""Categorical features, against the same indicators made by hand."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from sklearn.model_selection import KFold, cross_val_predict

from gwrkit import GWR, PSDMGWR, FlexibleBandwidthGWR, GWRClassifier, MixedGWR
from gwrkit.plotting import CoefficientDisplay
from gwrkit.selection import forward_stepwise, variability_test
from support import UV, assert_close, base_data, every_estimator, every_family

WALLS = np.random.default_rng(1).choice(["wood", "brick", "stone"], 150)
TERMS = ["intercept", "x1", "x2", "wall[stone]", "wall[wood]"]


def houses(family="gaussian"):
    X, y = base_data(150, family=family)
    return X.assign(wall=pd.Categorical(WALLS)), y + 2 * (WALLS == "wood") * (family == "gaussian")


def by_hand(X):
    return pd.get_dummies(X, drop_first=True, dtype=float)


@every_family
@every_estimator
def test_categories_equal_indicators(make, family):
    X, y = houses(family)
    ours, theirs = (make(family=family, bandwidth=120).fit(table, y) for table in (X, by_hand(X)))
    assert ours.term_names_ == TERMS
    assert_close(ours.results_.std_errors, theirs.results_.std_errors)
    assert_close(ours.predict(X[:1]), theirs.predict(by_hand(X)[:1]))
    assert_close(ours.predict_interval(X), theirs.predict_interval(by_hand(X)))


def test_a_reference_level_as_in_statsmodels():
    X, y = houses()
    ours = GWR(coords=UV, categorical={"wall": "wood"}, bandwidth=np.inf).fit(X, y)
    theirs = smf.ols("y ~ x1 + x2 + C(wall, Treatment('wood'))", X.assign(y=y)).fit()
    assert ours.term_names_[3:] == ["wall[brick]", "wall[stone]"]
    assert_close(ours.coef_[0, 2:], theirs.params.iloc[1:3])
    assert "wall[wood]" in repr(ours.results_.summary().tables["model"])


FORMS = {
    "text": (lambda X: X.assign(wall=WALLS), ["wall"]),
    "one name": (lambda X: X.assign(wall=WALLS.astype(object)), "wall"),
    "unused level": (lambda X: X.assign(wall=X.wall.cat.add_categories("glass")), None),
    "polars": (lambda X: pl.from_pandas(X), None),
    "polars text": (lambda X: pl.from_pandas(X).cast({"wall": pl.String}), ["wall"]),
    "polars enum": (lambda X: pl.from_pandas(X).cast({"wall": pl.Enum(sorted({*WALLS}))}), None),
    "arrow": (lambda X: pa.Table.from_pandas(X), None),
}


@pytest.mark.parametrize(("convert", "categorical"), FORMS.values(), ids=list(FORMS))
def test_tables_of_every_library(convert, categorical):
    X, y = houses()
    model = GWR(coords=UV, categorical=categorical, bandwidth=60).fit(convert(X), y)
    expected = GWR(coords=UV, bandwidth=60).fit(by_hand(X), y).predict(by_hand(X))
    assert model.term_names_ == TERMS
    assert_close(model.predict(convert(X)), expected)
    # Levels are matched by value, whatever their order or type in the new table.
    other = X.assign(wall=X.wall.cat.reorder_categories(["wood", "stone", "brick"]))
    assert_close(pickle.loads(pickle.dumps(model)).predict(other), expected)


def test_codes_in_an_array_and_the_order_of_a_dtype():
    X, y = houses()
    codes = X.assign(wall=X.wall.cat.codes * 10)[["x1", "x2", "wall", *UV]].to_numpy(float)
    model = GWR(categorical=[2], bandwidth=60).fit(codes, y)
    assert model.term_names_[3:] == ["x2[10]", "x2[20]"]
    assert_close(model.coef_, GWR(coords=UV, bandwidth=60).fit(X, y).coef_)
    ordered = X.assign(wall=pd.Categorical(WALLS, ["wood", "stone", "brick"]))
    assert GWR(coords=UV).fit(ordered, y).term_names_[3:] == ["wall[stone]", "wall[brick]"]


def test_a_column_stands_for_all_its_terms():
    X, y = houses()
    assert MixedGWR(coords=UV, global_terms=["wall"]).fit(X, y).global_terms_ == TERMS[3:]
    assert MixedGWR(coords=UV, global_terms=["wall[wood]"]).fit(X, y).global_terms_ == TERMS[4:]
    chosen = MixedGWR(coords=UV).fit(X, y)
    assert set(chosen.selection_steps_["switched"]) == {"(start)", "intercept", "x1", "x2", "wall"}
    assert set(TERMS[3:]) <= set(chosen.global_terms_)
    bandwidths = {"wall[wood]": 90, "wall": 70, "x1": 30, "x2": 150, "intercept": 150}
    for given, last in ((bandwidths, 90), ([150, 30, 150, 70], 70)):
        model = FlexibleBandwidthGWR(coords=UV, bandwidth=given).fit(X, y)
        assert model.bandwidth_.tolist() == [150, 30, 150, 70, last]
    assert np.isinf(PSDMGWR(coords=UV, distance={"wall": "global"}).fit(X, y).bandwidth_[3:]).all()
    model = GWR(coords=UV).fit(X, y)
    tested = np.isfinite(variability_test(model, terms=["wall"]).p_values)
    assert tested.tolist() == [False, False, False, True, True]
    assert len(CoefficientDisplay.from_estimator(model, terms="wall").panels) == 2


@pytest.mark.parametrize("estimator", [GWR, FlexibleBandwidthGWR])
def test_stepwise_selection_takes_whole_columns(estimator):
    X, y = houses()
    steps = forward_stepwise(estimator(coords=UV), X.drop(columns="x2"), y)
    assert steps.order == ["x1", "wall"]
    for features, score in zip(steps.models, steps.scores, strict=True):
        alone = estimator(coords=UV).fit(X[[*features, *UV]], y)
        assert_close(score, alone.results_.aicc, 1e-6)


def test_cross_validation_and_the_classifier():
    X, y = houses()
    assert_close(*(cross_val_predict(GWR(coords=UV), t, y, cv=KFold(3)) for t in (X, by_hand(X))))
    classifier = GWRClassifier(GWR(coords=UV, categorical=["wall"], pooling="auto"))
    assert classifier.fit(X.assign(wall=WALLS), y > 1).results_.term_names == TERMS


@every_estimator
def test_an_unseen_level_is_named(make):
    X, y = houses()
    model, new = make(bandwidth=100).fit(X, y), X.assign(wall=np.r_[WALLS[:-1], ["glass"]])
    for call in (model.predict, model.predict_interval):
        with pytest.raises(ValueError, match=r"'wall' has 'glass' in 1 row \(row 149\)"):
            call(new)
    assert_close(model.coef_at(new), model.results_.params, 1e-6)


def test_a_level_of_weight_zero_has_no_term():
    X, y = houses()
    with pytest.warns(UserWarning, match="only where the weight is 0"):
        model = GWR(coords=UV).fit(X, y, WALLS != "stone")
    assert model.term_names_[3:] == ["wall[wood]"]
    assert np.array_equal(np.isnan(model.results_.fitted), WALLS == "stone")
    assert np.isfinite(model.results_.std_errors).all()


@pytest.mark.parametrize(
    ("wall", "categorical", "message"),
    [
        (WALLS, None, "'wall'.*text.*categorical"),
        (np.where(WALLS == "wood", "1,5", "2"), None, "'wall'.*'1,5'"),
        (np.where(np.arange(150) == 3, None, WALLS), ["wall"], "missing in 1 row: row 3"),
        ("brick", ["wall"], "the one level 'brick'"),
        (np.arange(150), ["wall"], "150 levels in 150 rows"),
        (WALLS, {"wall": "glass"}, "no fitted row of the level 'glass'"),
        (WALLS, ["Wall"], "Close names: 'wall'"),
        (WALLS, ["wall", "u"], "'u', which is not a feature"),
        (np.array([1, "1", 2] * 50, dtype=object), ["wall"], "do not mix numbers and text"),
    ],
)
def test_bad_categories(wall, categorical, message):
    X, y = houses()
    if "mix" in message:
        categorical = {"wall": 2}
    with pytest.raises(ValueError, match=message):
        GWR(coords=UV, categorical=categorical).fit(X.assign(wall=wall), y)


@pytest.mark.parametrize(
    ("file", "numbers", "categories", "coords", "distance"),
    [
        ("lucas", ["TLA", "yrbuilt"], ["wall", "garage"], ["x", "y"], "euclidean"),
        ("king_county", ["sqft_living"], ["waterfront", "view"], ["long", "lat"], "great_circle"),
    ],
)
def test_house_sales_from_the_raw_table(file, numbers, categories, coords, distance, reference):
    sales = reference(f"{file}/sales.csv.gz").sample(4000, random_state=0)
    X, y = sales[numbers + categories + coords], np.log(sales["price"])
    model = GWR(coords=coords, distance=distance, categorical=categories, pooling="auto")
    local = model.fit(X[:2500], y[:2500]).score(X[2500:], y[2500:])
    ordinary = model.set_params(distance="global").fit(X[:2500], y[:2500]).score(X[2500:], y[2500:])
    assert local > ordinary + 0.1
