"""The paragraph of methods that a paper needs, filled in from a fitted model."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

from gwrkit._report.reach import describe_scales
from gwrkit._report.wording import joined, number
from gwrkit._support.version import __version__
from gwrkit.bandwidth._criteria import LABELS
from gwrkit.core.fitting import Block, DirectSolution
from gwrkit.inference._error_model import with_field
from gwrkit.inference._fitted import Fitted

_FAMILIES = {
    "Poisson": "Poisson",
    "QuasiPoisson": "quasi-Poisson",
    "NegativeBinomial": "negative binomial",
    "Binomial": "logistic",
    "Gaussian": "",
}
_DISTANCES = {
    "GreatCircle": "great-circle distance",
    "NetworkDistance": "distance along the roads",
    "TravelTime": "travel time along the roads",
    "Precomputed": "given distances",
    "SpaceTime": "distance in space and time",
    "Anisotropic": "anisotropic distance",
}
_SHAPES = ("constants", "planes", "quadratics")


def methods_paragraph(fitted: Fitted, name: Callable[[str], str], tests: Sequence[str] = ()) -> str:
    """Return the paragraph. ``name`` gives a term as a reader knows it."""
    terms = [name(term) for term in fitted.problem.names]
    terms[: fitted.problem.intercept] = ["the intercept"] * fitted.problem.intercept
    sentences = [
        _model(fitted, name),
        *tests,
        *_additions(fitted, terms, name),
        *_weights(fitted, terms),
        *_inference(fitted, name),
        _fit(fitted),
    ]
    return " ".join(sentences)


def _model(fitted: Fitted, name: Callable[[str], str]) -> str:
    problem, solution = fitted.problem, fitted.solution
    family = type(problem.family).__name__
    kind, source = "geographically weighted", "Brunsdon, Fotheringham and Charlton, 1996"
    if not solution.local_blocks:
        kind, source = "global", ""
    elif fitted.by_term:
        several = len({block.distance._label() for block in solution.local_blocks}) > 1
        kind = f"multiscale {kind}"
        source = "Lu et al., 2017" if several else "Yang, 2014; Fotheringham, Yang and Kang, 2017"
    elif _global_terms(fitted):
        kind, source = f"mixed {kind}", "Nakaya et al., 2009"
    title = " ".join(filter(None, [kind, _FAMILIES.get(family, family), "regression"]))
    features = [name(column) for column in problem.terms.by_column()][problem.intercept :]
    return (
        f"We fitted a {title}{f' ({source})' * bool(source)} of {name(fitted.response_name)} on "
        f"{joined(features or ['a constant'])}, using {problem.n:,} observations and "
        f"gwrkit {__version__}."
    )


def _global_terms(fitted: Fitted) -> list[int]:
    """Return the terms with one coefficient, but for an intercept whose place is taken."""
    problem = fitted.problem
    first = problem.intercept and bool(with_field(fitted) or problem.factors)
    return [j for j in range(first, len(problem.names)) if j not in fitted.solution.local_terms]


def _additions(fitted: Fitted, terms: list[str], name: Callable[[str], str]) -> Iterator[str]:
    problem = fitted.problem
    if not problem.intercept:
        yield "The model had no intercept."
    if fitted.exposure_name:
        yield f"The log of {name(fitted.exposure_name)} was an offset."
    if fitted.offset_name:
        yield f"The offset was {name(fitted.offset_name)}."
    if problem.sample_weights is not None:
        yield "The observations were weighted."
    if fitted.references:
        levels = joined(map(name, fitted.references))
        yield f"Each category was compared with its reference level ({levels})."
    if problem.factors:
        yield f"Each level of {joined(name(f.name) for f in problem.factors)} had a fixed effect."
    if curved := [terms[j] for j in fitted.curved_terms]:
        yield f"A natural cubic spline with six knots allowed for a curve in {joined(curved)}."
    if with_field(fitted):
        method = "restricted maximum likelihood"
        if not problem.gaussian:
            method = "penalised quasi-likelihood (Breslow and Clayton, 1993)"
        yield (
            f"The errors had a spatial field with an exponential covariance, estimated by "
            f"{method} under the approximation of Vecchia (1988)."
        )
    if problem.robust:
        yield "Gross errors in the response were down-weighted by Tukey's biweight."


def _weights(fitted: Fitted, terms: list[str]) -> Iterator[str]:
    solution, scales = fitted.solution, describe_scales(fitted)
    if not (local := solution.local_blocks):
        return

    def by_block(describe: Callable[[Block], str], blocks: Sequence[Block] = local) -> str:
        """Give one description, or each with the terms that it holds for."""
        groups: dict[str, list[str]] = {}
        for block in blocks:
            groups.setdefault(describe(block), []).extend(terms[j] for j in block.terms)
        if len(groups) == 1 and len(blocks) == len(local):
            return next(iter(groups))
        return "; ".join(f"{text} for {joined(own)}" for text, own in groups.items())

    yield f"The weights came from {by_block(_kernel)}."
    plural = "s were" if len(local) > 1 else " was"
    yield f"The bandwidth{plural} {by_block(lambda block: scales[block.terms[0]])}."
    yield from _search(fitted, local)
    if fixed := [terms[j] for j in _global_terms(fitted)]:
        two_step = isinstance(solution, DirectSolution) and solution.two_step
        yield f"One coefficient was estimated for {joined(fixed)}{', in two steps' * two_step}."
    if any(block.order for block in local):
        shapes = by_block(lambda block: _SHAPES[block.order])
        yield f"The local fits were {shapes} (Wang, Mei and Yan, 2008)."
    if pooled := [block for block in local if block.is_pooled]:
        strengths = by_block(lambda block: f"{block.strength:g}", pooled)
        yield f"Local fits were shrunk toward wider ones, with a strength in rows of {strengths}."
    if solution.center:
        yield "The features were centred for the fit, and results are in their own units."
    if fitted.problem.accuracy is not None:
        yield "The sums of wide kernels were approximated."


def _kernel(block: Block) -> str:
    kernel, label = _words(type(block.kernel).__name__), block.distance._label()
    kernel = kernel.replace("gaussian", "Gaussian")
    kind, _, settings = label.removesuffix(")").partition("(")
    distance = _DISTANCES.get(kind, f"{kind} distance")
    distance += f" ({settings})" * (bool(settings) and kind != "Precomputed")
    return f"{'an adaptive' if block.adaptive else 'a fixed'} {kernel} kernel of {distance}"


def _words(class_name: str) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", " ", class_name).lower()


def _search(fitted: Fitted, local: Iterable[Block]) -> Iterator[str]:
    profiles = [fitted.profiles[b.terms[0]] if fitted.profiles else None for b in local]
    criteria = sorted({LABELS[own.criterion] for own in profiles if own is not None})
    subject = "They were" if len(profiles) > 1 else "It was"
    if not criteria:
        yield f"{subject} set beforehand."
        return
    if any(own is None for own in profiles):
        subject = "Those that were not set beforehand were"
    criteria = ["the cross-validated error" if one == "CV" else one for one in criteria]
    yield f"{subject} chosen to minimise {joined(criteria)}."


def _inference(fitted: Fitted, name: Callable[[str], str]) -> Iterator[str]:
    if fitted.cluster_name:
        yield f"Standard errors were clustered by {name(fitted.cluster_name)}."
    elif fitted.cov_type == "robust":
        yield "Standard errors were robust to uneven noise (HC3; MacKinnon and White, 1985)."
    elif not with_field(fitted):
        yield "Standard errors took the errors to be independent."
    if local := fitted.solution.local_terms:
        critical = fitted.errors.critical_value(fitted.test_levels(0.05), by_term=True)[local]
        limits = " to ".join(
            dict.fromkeys(f"{end:.2f}" for end in (critical.min(), critical.max()))
        )
        yield (
            "Local coefficients were tested at the 5% level, corrected for the many tests (da "
            f"Silva and Fotheringham, 2016), which asks for a t-value beyond {limits}."
        )


def _fit(fitted: Fitted) -> str:
    def measures(fit: Fitted) -> str:
        share = f"an R² of {fit.r2:.3f}"
        if not fit.problem.gaussian:
            share = f"{fit.deviance_explained:.1%} of the deviance explained"
        return f"an AICc of {fit.criterion('aicc'):,.1f} and {share}"

    own = f"With {number(fitted.enp)} effective parameters, the model had {measures(fitted)}"
    if not fitted.solution.local_blocks:
        return f"{own}."
    return f"{own}, where the global model had {measures(fitted.ordinary)}."
