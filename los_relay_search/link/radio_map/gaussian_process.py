"""Gaussian process regression with a zero mean. Each radio map supplies its own covariances."""

import numpy as np
from scipy.linalg import cholesky, lapack

from los_relay_search.geometry.vector import Floats


class GaussianProcess:
    """The posterior, given what a model's prior mean leaves unexplained of some noisy readings."""

    def __init__(self, covariance_db2: Floats, noise_db2: Floats, residuals_db: Floats) -> None:
        root = cholesky(covariance_db2 + np.diag(noise_db2), lower=True)
        # Inverted once, so that each of the many predictions is only a matrix product.
        self._whiten = lapack.dtrtri(root, lower=1)[0].T
        self._white = residuals_db @ self._whiten
        self.log_likelihood = float(-self._white @ self._white / 2 - np.log(root.diagonal()).sum())

    def predict(
        self, cross_db2: Floats, prior_db2: Floats, least_db2: float = 0.1
    ) -> tuple[Floats, Floats]:
        """Return the residual's mean and standard deviation at some places.

        `cross_db2` is their covariance (rows) with the readings, and `prior_db2` their variance.
        """
        whitened = cross_db2 @ self._whiten
        variance_db2 = prior_db2 - np.einsum("ij,ij->i", whitened, whitened)
        return whitened @ self._white, np.sqrt(np.maximum(variance_db2, least_db2))
