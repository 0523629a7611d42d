"""minimise sum |V(z) - guide|^2 / (2 sigma^2) + |z|^2 / 2, with sigma following the misfit down

Starting a scene from another model of the same sky. Complex visibilities have no phases to wrap and no nulls to
cross, so this descent is safe where one on the data would go astray.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from oirecon.core.frequencies import Frequencies
from oirecon.fitting.posterior import descend, linearise
from oirecon.likelihood.noise.covariance import Covariance
from oirecon.model.scene import Scene
from oirecon.model.shape import Response, View

_FREQUENCIES = 500  # enough to hold every measured scale of a scene
_FAINT = 0.03  # amplitude below which visibilities need not match more closely, in absolute terms
_STAGES = 8  # each has a new linearisation, and about halves the misfit
_CLOSE = 0.008  # misfit, over the root of the amplitude, at which the data can take over
_STALLED = 0.85  # of the previous misfit: the scene cannot come nearer


class Guide:
    """Complex visibilities that stand in for data."""

    def __init__(
        self, frequencies: Frequencies, model: Callable[[Frequencies], np.ndarray], count: int = _FREQUENCIES
    ) -> None:
        chosen = np.random.default_rng(0).permutation(len(frequencies))[:count]
        few = frequencies.take(np.union1d(chosen, frequencies.zero))
        self._views = {smearing: View(few, smearing) for smearing in (False, True)}
        self._target = model(few).astype(np.complex64)
        self.weight = 1 / (np.abs(self._target) + _FAINT)
        identity = sparse.eye_array(len(few), dtype=np.complex64, format="csr")
        self._parts = sparse.vstack([identity, -1j * identity], format="csr")  # the real, and the imaginary

    def respond(self, scene: Scene) -> Response:
        return scene.respond(self._views[scene.smearing])

    def jacobian(self, visibilities: np.ndarray) -> sparse.csr_array:
        return self._parts

    def cost(self, sigma: float, visibilities: np.ndarray) -> tuple[float, np.ndarray]:
        error = visibilities - self._target
        pull = error * self.weight / np.float32(sigma**2)
        return 0.5 * float(np.vdot(error, pull).real), pull

    def misfit(self, scene: Scene) -> float:
        return (self.cost(1, self.respond(scene).value)[0] / len(self.weight)) ** 0.5


def fitted_to_guide(scene: Scene, guide: Guide) -> Scene:
    misfit, effective_parameters = guide.misfit(scene), 25.0
    laplace = None
    for _ in range(_STAGES):
        if not misfit > _CLOSE:
            break
        laplace = linearise(
            guide, scene, Covariance(np.tile(guide.weight, 2) / misfit**2), effective_parameters, laplace
        )
        scene = descend(guide, scene, partial(guide.cost, misfit), laplace)[0]
        misfit, before, effective_parameters = guide.misfit(scene), misfit, 1.3 * laplace.effective_parameters
        if misfit > _STALLED * before:
            break
    return scene
