"""Geographically weighted logistic regression for any two labels."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from gwrkit import families
from gwrkit._input import (
    labels_in_table,
    observed,
    read_labels,
    refuse_no_response,
    register_columns,
    report_unseen_labels,
    response_name,
    scored_rows,
)
from gwrkit._report.summary import Summary
from gwrkit._runtime import running
from gwrkit._support.typing import Array
from gwrkit.estimators._gwr import GWR
from gwrkit.estimators._model import BaseModel
from gwrkit.estimators._results import Results
from gwrkit.families._named import resolve_family


class GWRClassifier(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):
    """A binary classifier that fits any of the estimators with the binomial family.

    Parameters
    ----------
    estimator : estimator, optional
        Any of the regression estimators, ``GWR()`` by default. Its family becomes ``"binomial"``.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels in sorted order. The coefficients are for the log-odds of the second.
    estimator_ : estimator
        The fitted estimator.
    n_features_in_ : int
        The number of columns of ``X``, including the coordinates.
    feature_names_in_ : ndarray of str
        The names of those columns, if they have names.

    Examples
    --------
    >>> from gwrkit.datasets import make_multiscale
    >>> data = make_multiscale(400, family="binomial", random_state=0)
    >>> labels = np.where(data.y == 1, "slide", "firm")
    >>> GWRClassifier().fit(data.X, labels).predict_proba(data.X[:3]).shape
    (3, 2)
    """

    def __init__(self, estimator: BaseModel | None = None) -> None:
        self.estimator = estimator

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array or data frame
            As for the estimator.
        y : array of shape (n,), optional
            Two distinct labels, unless the estimator's ``formula`` names them.
        sample_weight : array of shape (n,), optional
            The number of observed cases that each row stands for. For survey weights, see
            `GWR.fit`. A weight of 0 leaves the row out, and
            its label may then be missing.

        Returns
        -------
        self
            The fitted classifier.
        """
        estimator = GWR() if self.estimator is None else clone(self.estimator)
        if not isinstance(estimator, BaseModel):
            raise ValueError(
                f"estimator must be one of gwrkit's regressors, such as GWR(), not {estimator!r}."
            )
        family = resolve_family(estimator.family)
        if not (family._takes_labels or family._linear):  # the second is the default
            raise ValueError(f"GWRClassifier fits the binomial family, not {estimator.family!r}.")
        if (y := labels_in_table(estimator, X, y, sample_weight)) is None:
            refuse_no_response(self)
        classes, outcomes = read_labels(y, sample_weight)
        self.estimator_ = estimator.set_params(family="binomial").fit(X, outcomes, sample_weight)
        self.classes_ = classes
        fitted = self.estimator_.results_._fitted
        fitted.naming.positive_class = str(classes[1])
        if fitted.naming.response_name == "y":  # and not that of a formula
            fitted.naming.response_name = response_name(y)
        register_columns(self, X)
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "estimator_" in state:  # format 1 did not give the results their label
            self.results_._fitted.naming.positive_class = str(self.classes_[1])

    @property
    def results_(self) -> Results:
        """The `~gwrkit.inference.Results`: standard errors, tests, diagnostics and exports."""
        return self._model.results_

    @property
    def _model(self) -> BaseModel:
        check_is_fitted(self)
        model: BaseModel = self.estimator_
        return model

    def summary(self, *, standardized: bool = False, intercept: str = "zeros") -> Summary:
        """Say what the model shows and what is doubtful, as ``results_.summary()`` does.

        Parameters
        ----------
        standardized : bool, default=False
            Give the coefficients of features with mean 0 and standard deviation 1.
        intercept : {"zeros", "means"}, default="zeros"
            Give the intercept where the features are zero, or where they are at their means.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and converts to LaTeX and Markdown.
        """
        return self._model.summary(standardized=standardized, intercept=intercept)

    def methods_paragraph(self, *, names: Mapping[str, str] | None = None) -> str:
        """Write the paragraph of methods that a paper needs, with this model's settings.

        Parameters
        ----------
        names : dict of str to str, optional
            What a reader should see for the response and for each feature.

        Returns
        -------
        str
            Plain text, which cites its sources by author and year.
        """
        return self._model.methods_paragraph(names=names)

    def coef_at(self, X: Any) -> Array:
        """Return the coefficients at any places.

        Parameters
        ----------
        X : array, data frame or GeoSeries
            The columns of the fit, or just the coordinates.

        Returns
        -------
        ndarray of shape (rows, terms)
            They are effects on the log-odds of ``classes_[1]``.
        """
        return self._model.coef_at(X)

    def decision_function(self, X: Any) -> Array:
        """Return the log-odds of the second class.

        Parameters
        ----------
        X : array or data frame
            The rows to predict, with the columns of the fit.

        Returns
        -------
        ndarray of shape (rows,)
            It is above zero where ``classes_[1]`` is the likelier.
        """
        check_is_fitted(self)
        with running(self.estimator_.n_jobs, self.estimator_.verbose):
            return np.asarray(self.estimator_._at(X).eta)

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each class.

        Parameters
        ----------
        X : array or data frame
            The rows to predict, with the columns of the fit.

        Returns
        -------
        ndarray of shape (rows, 2)
            The columns are in the order of ``classes_``.
        """
        second = families.Binomial().mean(self.decision_function(X))
        return np.column_stack([1 - second, second])

    def predict(self, X: Any) -> Array:
        """Return the likelier label.

        Parameters
        ----------
        X : array or data frame
            The rows to predict, with the columns of the fit.

        Returns
        -------
        ndarray of shape (rows,)
            One of ``classes_`` for each row.
        """
        second = self.decision_function(X) > 0
        return np.asarray(self.classes_[second.astype(int)])

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the share of the labels that are predicted rightly.

        Parameters
        ----------
        X : array or data frame
            The rows to predict, with the columns of the fit.
        y : array of shape (rows,), optional
            Their observed labels, unless the estimator's ``formula`` names them.
        sample_weight : array of shape (rows,), optional
            As in `fit`, a row with a weight of 0 is left out, and its y may be missing.

        Returns
        -------
        float
            The accuracy, from 0 to 1.
        """
        predicted, y = self.predict(X), observed(self.estimator_._layout, X, y, sample_weight)
        y, predicted, weights = scored_rows(y, predicted, sample_weight)
        report_unseen_labels(y, self.classes_)
        return float(accuracy_score(y, predicted, sample_weight=weights))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.target_tags.required = getattr(self.estimator, "formula", None) is None
        return tags
