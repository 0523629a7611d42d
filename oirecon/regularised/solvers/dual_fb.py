"""prox(z) = argmin over u >= 0 of mu |W Psi^T u|_1 + |u - z|^2 / (2 step)    (paper, eq. 25)

Algorithm 2: dual forward-backward, on images of (planes, rows, columns). For l2,1 its inner step is eq. 43.
"""

from collections.abc import Sequence

import numpy as np

from oirecon.priors.base import NormPrior


class DualProx:
    """argmin over u >= 0 of sum_i mu_i g_i(u) + |u - z|^2 / (2 step), with one step for each plane.

    The dual variables last from one call to the next, so a few iterations track a slowly moving z. In the
    pixel basis one iteration gives the closed form, the positive soft threshold.
    """

    def __init__(self, terms: Sequence[tuple[float, NormPrior]]) -> None:
        self._terms = [(mu, prior) for mu, prior in terms if mu > 0]
        self._duals: list[np.ndarray | float] = [0.0] * len(self._terms)
        self._pull: np.ndarray | float = 0.0
        self._norm_squared = sum(prior.transform.norm_squared for _, prior in self._terms)

    def penalty(self, image: np.ndarray) -> float:
        return sum(mu * prior.exact(image) for mu, prior in self._terms)

    def __call__(self, z: np.ndarray, step: np.ndarray, iterations: int, support: np.ndarray | None) -> np.ndarray:
        def primal() -> np.ndarray:
            image = np.maximum(z - step * self._pull if self._terms else z, 0)
            return image if support is None else image * support

        for _ in range(iterations if self._terms else 0):
            image, self._pull = primal(), 0.0
            for i, (mu, prior) in enumerate(self._terms):
                # A group that spans the planes must move by one step size.
                gamma = 1 / (self._norm_squared * (step.max() if prior.group == 1 else step))
                dual = prior.transform.analyse(image * gamma)
                dual += self._duals[i]
                # By Moreau's identity, the prox of the conjugate norm is a projection onto a ball.
                radius = mu * prior.weights
                if prior.group is None:
                    np.clip(dual, -radius, radius, out=dual)
                else:
                    dual *= radius / np.maximum(np.sqrt(prior.squares(dual)), radius)
                self._duals[i] = dual
                self._pull = self._pull + prior.transform.synthesise(dual)
        return primal()
