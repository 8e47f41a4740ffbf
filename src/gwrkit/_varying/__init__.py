"""Coefficients as random surfaces (Gelfand et al., 2003), in time that grows with the rows.

With standardised features ``x``, a row at the place ``s`` has the linear predictor::

    x'β + Σ x(j) f(j)(s) + Σ curve(j)(x(j)) + size(x, s) (field + place + shock + nugget)

The files are best read in this order.

``embedding``, ``nodes``   a surface ``f`` under any distance, as its values at some nodes
``design``, ``parts``      the columns of the surfaces and curves, and which ones a model has
``roots``, ``cross_products``   the whitened columns' cross products, batch by batch
``evidence``               the posterior of each part's size and range, and of the coefficients
``errors``, ``estimation``, ``noise``   the errors' covariance, and their uneven size
``trend``, ``fitting``     the steps of a fit
``posterior``, ``fitted``  what is kept of it, and the questions that reports ask
``uncertainty``, ``sources``   the errors of the coefficients, and those of any contrast
``findings``, ``report``, ``results``, ``storage``, ``estimator``   what the user sees
"""

from gwrkit._varying.estimator import VaryingCoefficients
from gwrkit._varying.of_kernel_fit import variations_of

__all__ = ["VaryingCoefficients", "variations_of"]
