"""A formula's terms span what formulaic's do, and what cannot be meant is explained."""

import io
from itertools import permutations

import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from gwrkit import GWR
from gwrkit._input.spelling import look_alikes
from support import UV, assert_close, base_data


def crossed(n=96):
    X, y = base_data(n)
    row = np.arange(n)
    return X.assign(y=y, a=row % 3, b=np.array(["d", "e"])[row // 3 % 2], c=row // 6 % 2, p=y > 1)


def ordinary(formula, table, **settings):
    return GWR(coords=UV, formula=formula, distance="global", **settings).fit(table)


def mixtures(count):
    """Sums of products of categories and numbers, with and without an intercept."""
    rng, factors = np.random.default_rng(0), ["x1", "C(a)", "C(b)", "C(c, Sum)"]
    terms = [":".join(own) for size in (1, 2, 3) for own in permutations(factors, size)]
    for k in range(count):
        yield " + ".join([str(k % 2), *rng.choice(terms, 1 + k % 4)])


@pytest.mark.parametrize(
    "terms",
    [
        "C(a):C(b)",
        "x1 + x1:C(a):C(b)",
        "C(a):C(b):C(c)",
        "C(a) / C(b) / x1",
        "(x1 + C(a) + x2:u + C(b))**3",
        "bs(x1, df=4, include_intercept=True) * C(b)",
        *mixtures(16),
    ],
)
def test_the_columns_are_of_full_rank_and_span_those_of_formulaic(terms):
    table = crossed()
    model = ordinary(f"y ~ {terms}", table)
    matrix = np.asarray(formulaic.model_matrix(terms, table), dtype=float)
    assert len(model.term_names_) == np.linalg.matrix_rank(matrix)
    assert_close(model.predict(table), matrix @ np.linalg.lstsq(matrix, table.y, rcond=None)[0])


@pytest.mark.parametrize("terms", ["(x1 + x2 + u + v)**3", "(x2:u + x1 + v)^2 - x1", "(u + v)**30"])
def test_a_power_gives_the_terms_of_formulaic_in_its_order(terms):
    expected = [str(term) for term in formulaic.Formula(terms.replace("30", "2"))]
    assert ordinary(f"y ~ {terms}", crossed()).term_names_[1:] == expected[1:]


def trial():
    X, y = base_data(100)
    unit, year = np.divmod(np.arange(100), 5)
    table = X.assign(y=y, unit=unit, year=year, treat=unit % 2, post=(year > 2) * 1, g=unit % 3)
    return table.assign(u=X.u[unit].to_numpy(), v=X.v[unit].to_numpy())


def with_dummies(table, columns):
    """Return the coefficients of some columns, beside an indicator of each unit and each year."""
    named = {f"z{k}": column.astype(float) for k, column in enumerate(columns)}
    fit = smf.ols(f"y ~ {' + '.join(named)} + C(unit) + C(year)", table.assign(**named)).fit()
    return fit.params[list(named)]


@pytest.mark.parametrize(
    "terms", ["C(year, Treatment(2)):treat", "0 + C(year, Treatment(2)):C(treat)"]
)
def test_an_event_study_leaves_out_its_reference_year(terms):
    table, years = trial(), [0, 1, 3, 4]
    model = ordinary(f"y ~ {terms}", table, absorb=["unit", "year"])
    assert [name.partition(":")[0] for name in model.term_names_[-4:]] == [
        f"year[{year}]" for year in years
    ]
    expected = with_dummies(table, [(table.year == year) * table.treat for year in years])
    assert_close(model.results_.params[0, -4:], expected)


def test_absorbed_parts_of_an_interaction_are_left_out_with_a_warning():
    table = trial()
    with pytest.warns(UserWarning, match="already hold the formula's 'treat', 'post'"):
        model = ordinary("y ~ treat * post + x1", table, absorb=["unit", "year"])
    assert model.term_names_ == ["intercept", "x1", "treat:post"]
    expected = with_dummies(table, [table.x1, table.treat * table.post])
    assert_close(model.results_.params[0, 1:], expected)
    for terms in ("x1 + treat", "x1 + C(g)", "x1 + treat * C(g)"):
        with pytest.raises(ValueError, match="cannot be estimated beside the effects of 'unit'"):
            ordinary(f"y ~ {terms}", table, absorb="unit")


def test_the_parts_of_products():
    table = crossed().rename(columns={"x2": "x:2"})
    model = ordinary("y ~ log(u) * C(b) + `x:2`:C(a, Sum):poly(v, 1) + `x:2`:poly(v, 1)", table)
    formula = model._layout.formula
    found, values = formula.product_factors(table.__getitem__), formula.values(table.__getitem__)
    assert list(found) == [2, 3, 4, 5]
    assert [name for name, _ in found[2]] == ["log(u)", "b[e]"]
    assert_close([part for _, part in found[2]], [np.log(table.u), table.b == "e"])
    assert [name for name, _ in found[4]] == ["x:2", "a[Sum 0]", "poly(v, 1)[1]"]
    for k, parts in found.items():
        assert_close(np.prod([part for _, part in parts], axis=0), values[k])


@pytest.mark.parametrize(
    "name", ["area_m²", "\u00b5g", "class", "e\u0301te\u0301", "Sepal.Length", "ऊंचाई", "2020pop"]
)
def test_any_name_works_with_or_without_backticks(name):
    table = crossed()
    expected = ordinary("y ~ x1 + I(log(u) * u.min())", table).results_.params
    table = table.assign(**{name: table.u})
    for own in (name, f"`{name}`"):
        model = ordinary(f"y ~ x1 + I(log({own}) * {own}.min())", table)
        assert model.term_names_[2] == f"I(log({name}) * {name}.min())"
        assert_close(model.results_.params, expected)
        assert ordinary(f"log({own}) ~ x1", table).score(table) == pytest.approx(
            np.corrcoef(table.x1, np.log(table.u))[0, 1] ** 2
        )


def test_a_name_is_found_in_either_form_of_its_accents():
    table = crossed().rename(columns={"x1": "e\u0301te\u0301"})
    assert ordinary("y ~ \u00e9t\u00e9", table).term_names_[1] == "e\u0301te\u0301"


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x1 + x1^2", r"write I\(x1\*\*2\)"),
        ("log(u)**3", r"write I\(log\(u\)\*\*3\)"),
        ("x1 * x1", r"write I\(x1\*\*2\)"),
        ("x1 - x3", "takes out 'x3', which is not a column"),
    ],
)
def test_a_part_that_changes_nothing_gets_a_warning(terms, message):
    with pytest.warns(UserWarning, match=message):
        assert len(ordinary(f"y ~ {terms}", crossed()).term_names_) == 2


def test_a_column_of_a_ratio_may_be_a_term():
    table = crossed()
    expected = smf.ols("I(y / u) ~ u", table).fit().params
    assert_close(ordinary("I(y / u) ~ u", table).results_.params[0], expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x1 + y", "on both sides"),
        ("exp(y) ~ x1:I(y > 0)", "on both sides"),
        ("y ~ I((x1 + x2)^2)", r"Write I\(\(x1 \+ x2\)\*\*2\)"),
        ("y ~ I(u^v)", r"not a power. Write \*\*"),
        ("y ~ u^0.5", r"write I\(x\*\*0.5\)"),
        ("y ~ (u + v)**2**2", "power of a power"),
        ("y ~ np.log(u, 10)", r"write log\(x, 10\)"),
        ("y ~ np.maximum(u, v, x1)", "Nest the calls"),
        ("y ~ as.factor(a)", r"Write C\("),
        ("y ~ ifelse(p, 1, 0)", "np.where"),
        ("y ~ pd.qcut(u, 3)", "np.digitize"),
        ("y ~ sin(u)", r"Write np.sin\("),
        ("y ~ x2 + (x1 > 3):u", r"Write I\(x1 > 3\)"),
        ("y > 0 ~ x1", r"comparison into I\("),
        ("y ~ I(0 < x1 < 1)", "brackets of its own"),
        ("y ~ I(p & a > 1)", "brackets of its own"),
        ("y ~ I(p and x1 > 0)", "write &"),
        ("y ~ I(!p)", "Write ~"),
        ("y ~ I(~c)", "x == 0"),
        ("y ~ I(b %in% c('d'))", "isin"),
        ("y ~ I(p == TRUE)", "write True"),
        ("y ~ u.apply(lambda v: v)", "variables of its own"),
        ("y ~ x1 + (1 | a)", "random effects"),
        ("y ~ I(kind > 'd')", "'kind' is a category .* no order"),
        ("y ~ C(a):C(a > 0)", "No fitted row has 3 of the 6 combinations"),
    ],
)
def test_the_right_spelling_is_given(formula, message):
    table = crossed()
    with pytest.raises(ValueError, match=message):
        ordinary(formula, table.assign(kind=table.b.astype("category")))


@pytest.mark.parametrize(
    ("terms", "count"),
    [
        ("C(g) * C(h) * C(j)", "1,000,000"),
        ("(. - g - h - j)**5", "443,703"),
        (" * ".join(f"z{k}" for k in range(36)), "8,191"),
        (":".join(f"C(z{k} > 0)" for k in range(30)), "1,073,741,824"),
    ],
    ids=["levels", "power", "product", "cells"],
)
def test_too_many_terms_are_counted_and_not_formed(terms, count):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        rng.normal(size=(200, 39)), columns=["y", *UV, *(f"z{k}" for k in range(36))]
    )
    table = table.assign(**dict.fromkeys(["g", "h", "j"], np.arange(200) % 100))
    with pytest.raises(ValueError, match=f"{count} terms"):
        ordinary(f"y ~ {terms}", table)


@pytest.mark.parametrize("separator", [";", "\t", "|", " "])
@pytest.mark.parametrize("settings", [{"coords": UV}, {"coords": UV, "formula": "y ~ x1"}, {}])
def test_a_file_that_was_not_split_gets_a_hint(separator, settings):
    table = pd.read_csv(io.StringIO(crossed().to_csv(sep=separator, index=False)))
    with pytest.raises(ValueError, match="seems to hold several") as caught:
        GWR(**settings).fit(table, np.arange(96))
    assert f"sep={separator!r}" in str(caught.value)


def test_punctuation_makes_no_other_level_unless_it_has_a_meaning():
    for pair in (["St. Louis", "St Louis"], ["semi-detached", "semi detached"], ["U.S.", "US"]):
        assert look_alikes(pair)
    assert not look_alikes(["5", ".5", "-5", "<5", "5%", "1,5", "15", "1-5", "A", "A*", "?", "."])
