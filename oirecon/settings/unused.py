"""Settings that have no effect beside others, so that none is ignored in silence."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

from pydantic import BaseModel

from oirecon.settings.config import Config

Rule = tuple[bool, Sequence[str], str]  # where it holds, these keys have no effect, for this reason


def keys_in(section: str, *names: str) -> list[str]:
    return [f"{section}.{name}" for name in names]


def ignored(settings: BaseModel, rules: Iterable[Rule]) -> Iterator[str]:
    """Yield a warning for each rule whose keys are not all at their defaults."""
    defaults = type(settings)()

    def is_given(key: str) -> bool:
        return reduce(getattr, key.split("."), settings) != reduce(getattr, key.split("."), defaults)

    for holds, keys, reason in rules:
        if holds and (given := [key for key in keys if is_given(key)]):
            yield f"ignored {', '.join(given)}: {reason}"


def ignored_settings(config: Config) -> Iterator[str]:
    start, model = config.start, config.model
    of_bcfb = keys_in("solver", "inner_iterations", "dual_iterations", "step", "accelerate", "warm_start", "metric")
    of_bcfb += ["solver.relinearise", "solver.flux_error", "start.reposition"]
    rules: list[Rule] = [
        (config.solver.name != "bcfb", of_bcfb, "only solver.name: bcfb takes that"),
        (config.priors is None, ["solver.tolerance"], "only named priors take that"),
        (
            config.solver.name == "bcfb" and config.solver.metric == "variable" and start.is_searched,
            keys_in("solver", "dual_iterations", "step", "accelerate", "relinearise", "flux_error"),
            "only solver.metric: scalar takes that",
        ),
        (bool(start.image) and start.kind != "quick", ["start.kind"], "start.image is the start"),
        (start.kind == "quick" and config.priors is None, ["start.kind"], "only named priors start quickly"),
        (bool(start.image) or start.kind != "random", ["start.count"], "only start.kind: random takes that"),
        (
            bool(start.image) or start.kind not in ("gaussian", "disc"),
            ["start.width"],
            "only start.kind: gaussian or disc takes that",
        ),
        (config.grid.sampling == "exact", ["grid.oversampling"], "grid.sampling is exact"),
        (bool(config.cube.edges) and config.cube.channels != "all", ["cube.channels"], "cube.edges sets the planes"),
        (not config.cube.wanted, ["cube.frame"], "only a cube takes that"),
        (model.motion != "orbit", ["model.orbit"], "only --motion orbit takes that"),
        (not (model.stars or model.background), ["model.image_index"], "it needs model.stars or model.background"),
        (not model.background, ["model.background_index"], "it needs model.background: true"),
        (not model.has_image, keys_in("grid", "support_radius", "support_image"), "only a free image takes that"),
        (config.batch.by_epoch, ["batch.by_epoch"], "only oirecon batch takes that"),
    ]
    yield from ignored(config, rules)
    for prior in config.priors or ():
        if "basis" not in prior.options and prior.basis != ("pixel",) and not prior.is_adaptive:
            yield f"ignored the prior's basis: '{prior.name}' has none"
        for key in ("levels", "reweightings"):
            if prior.is_adaptive and getattr(prior, key) != type(prior).model_fields[key].default:
                yield f"ignored the prior's {key}: basis: {prior.basis[0]} has one level, and renews its own weights"
