"""From a stated model's rough minima to its posterior, under the learned noise."""

from dataclasses import fields, replace

import numpy as np

from oirecon.fitting.posterior import Posterior, fit_scene
from oirecon.fitting.sampling import WALKERS, Sampled, sample
from oirecon.likelihood.noise.model import Noise
from oirecon.model.specification import Specification
from oirecon.model.stated import StatedScene
from oirecon.search import tuning
from oirecon.search.cubes.channels import line_profile, working_channels
from oirecon.search.finalists import carried_noise
from oirecon.search.moves.revisions import is_smearing_in_doubt
from oirecon.search.parametric.building import stated_scene, with_free_spectra
from oirecon.search.parametric.landscape import Guess, Landscape
from oirecon.search.parametric.minima import FINE_MOVES, improved, rough_minima
from oirecon.search.setup import Setup
from oirecon.search.starts.scenes import first_fits
from oirecon.search.stated.lines import with_lines_found

_PROBES, _NOT_GAUSSIAN = 24, 1.0  # draws of the Laplace approximation, and the scatter of its errors in the cost


def stated(fit: Posterior) -> StatedScene:
    assert isinstance(fit.scene, StatedScene)
    return fit.scene


def _fine_minima(
    fit: Posterior, guesses: list[Guess], setup: Setup, random: np.random.Generator
) -> tuple[StatedScene, list[Guess], float]:
    """Return the minima under a fit's noise, the scene that they belong to, and how far the best beats that fit."""
    scene = stated(fit)
    landscape = Landscape(scene, setup.observed, fit.noise)
    (own,) = landscape.ranked(scene.latent.values[None])
    guesses = improved(landscape, [own, *guesses], FINE_MOVES, random, tuning.FIRST_FITS)
    if is_smearing_in_doubt(scene.placed_at(guesses[0].latent), fit.noise, setup):
        other = Landscape(replace(scene, smearing=not scene.smearing), setup.observed, fit.noise)
        others = other.distinct(other.descended(guesses))
        if others[0].cost < guesses[0].cost:
            scene, guesses = other.scene, others
    return scene, guesses, own.cost - guesses[0].cost


def settled(fit: Posterior, guesses: list[Guess], setup: Setup, random: np.random.Generator) -> list[Posterior]:
    """Look for better minima under a fit's noise, and learn that again at each. Return the plausible minima."""
    for _ in range(tuning.ROUNDS):
        scene, guesses, gain = _fine_minima(fit, guesses, setup, random)
        if gain < tuning.BETTER_MINIMUM and scene.smearing == fit.scene.smearing:
            break
        fit = first_fits("model", [scene.placed_at(guesses[0].latent)], setup)[0]
    close = [guess for guess in guesses if guess.cost < guesses[0].cost + 2 * tuning.PLAUSIBLE and scene.is_parametric]
    fits = [_under(scene.placed_at(guess.latent), fit.noise, setup) for guess in close]
    return sorted(fits, key=lambda each: each.score) or [fit]


def _under(scene: StatedScene, noise: Noise, setup: Setup) -> Posterior:
    fit = fit_scene(
        setup.observed, scene, noise, 1 if scene.is_parametric else tuning.FINAL_ROUNDS, rough=False, learn=False
    )
    setup.log(f"model: {scene.name}", 0, fit)
    return fit


def rough_scenes(parts: Specification, setup: Setup, random: np.random.Generator) -> tuple[StatedScene, list[Guess]]:
    may_choose_smearing = setup.may_smear and not setup.config.grid.smearing
    return rough_minima(
        stated_scene(parts, setup.given, setup.context), setup.observed.data, may_choose_smearing, random
    )


def parametric_fits(parts: Specification, setup: Setup) -> list[Posterior]:
    """Return the plausible minima of a model that has no free image, the best first."""
    random, listener = np.random.default_rng([setup.config.seed, 6]), setup.context.journal.listener
    listener.begin("searching the model's parameters", 2)
    scene, guesses = rough_scenes(parts, setup, random)
    listener.tick()
    return settled(first_fits("model", [scene.placed_at(guesses[0].latent)], setup)[0], guesses, setup, random)


def final_fits(fits: list[Posterior], setup: Setup, noise: Noise | None = None) -> list[Posterior]:
    """Fit a stated model's minima to the data of ``setup``. Unless it is given, the best one learns the ``noise``."""
    data, scenes = setup.observed.data, [stated(fit) for fit in fits]
    if scenes[0].lines:  # the minima of the continuum alone are no rivals
        scenes = [with_lines_found(fits[0], setup)]
        fits = [replace(fits[0], scene=scenes[0])]
    if any(part.has_free_spectrum for part in scenes[0].unknowns.parts.values()):
        channels = working_channels(data, setup.observed.errors(scenes[0]), tuning.MODEL_CHANNELS[0])
        scenes = [with_free_spectra(scene, channels, line_profile(data, channels)) for scene in scenes]
    scenes, finals = [scene.placed_at(scene.latent.values) for scene in scenes], []
    if noise is None:
        most_steps, carried = setup.config.solver.max_iterations or 10**9, carried_noise(fits[0], setup)
        finals = [
            fit_scene(setup.observed, scenes.pop(0), carried, tuning.FINAL_ROUNDS, rough=False, most_steps=most_steps)
        ]
        noise = finals[0].noise
    for scene in scenes:
        finals.append(fit_scene(setup.observed, scene, noise, tuning.FINAL_ROUNDS, rough=False, learn=False))
    for number, fit in enumerate(finals):
        setup.log(f"final: {fit.scene.name}", number, fit)
    return sorted(finals, key=lambda fit: fit.score)


def sampled(fit: Posterior, setup: Setup) -> Posterior:
    """Return the fit with samples of its parameters, if its Laplace approximation is poor.

    The likelihood is widened as a fit's errors are, for what no model of a real night's errors holds.
    """
    scene, widening = stated(fit), fit.noise.widening
    if not (scene.is_parametric and (size := len(scene.latent))):
        return fit
    landscape = replace(Landscape(scene, setup.observed, fit.noise), nearby=setup.observed.errors(scene))
    best = scene.latent.values

    def cost(latent: np.ndarray) -> np.ndarray:
        return (
            (landscape.misfits(latent) ** 2).sum(axis=1) / widening**2 + ((latent - scene.latent.mean) ** 2).sum(axis=1)
        ) / 2

    random = np.random.default_rng([setup.config.seed, 7])
    laplace = fit.laplace.rescaled(1 / widening)
    covariance = laplace.covariance(slice(-size, None))
    white = random.standard_normal((4 * WALKERS, size))
    draws = best + white @ np.linalg.cholesky(covariance).T
    if np.std(cost(draws[:_PROBES]) - (white[:_PROBES] ** 2).sum(axis=1) / 2) < _NOT_GAUSSIAN:
        return fit
    setup.context.journal.note("the posterior is far from Gaussian, so the errors come from Markov chains")
    own = {each.name: getattr(fit, each.name) for each in fields(Posterior)}
    return Sampled(**own, samples=sample(cost, draws, random) - best)
