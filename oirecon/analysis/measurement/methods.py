"""The methods of a paper: what was done to one result, and how each of its numbers is defined."""

from collections.abc import Iterator, Mapping
from typing import Any

from oirecon.analysis.measurement.record import Record
from oirecon.core.dataset import KIND_NAMES
from oirecon.core.units import time_of

_REFERENCES = {
    "Birdi et al. 2017": "Birdi, Repetti & Wiaux 2017, MNRAS 468, 1142",
    "Kluska et al. 2014": "Kluska et al. 2014, A&A 564, A80",
    "MacKay 1992": "MacKay 1992, Neural Computation 4, 415",
}
_FIELD = (
    "Here s is a Gaussian random field with the power spectrum P(k) = A (1 + (2 pi k l)^2)^-n, whose amplitude A and "
    "slope n were learned from the data."
)
# Each applies where the name of a scene has its words. Those that are drawn with a field say so with an s.
_PRIORS = {
    "emission": "Emission has the brightness E exp(s), where the envelope E is a cored power law of an elliptical "
    "radius, with a Gaussian taper and a brighter side.",
    "with a hole": "A hole is a soft step in that envelope.",
    "with rings": "Rings are a Gaussian random function of the radius that is added to log E.",
    "with edges": "Emission with edges has 1 / (1 + exp(-s)) in place of exp(s).",
    "about an axis": "About an axis, the part of s that breaks the mirror symmetry has an amplitude of its own.",
    "a ring": "A ring is inclined and brighter on one side, and its brightness is multiplied by exp(s).",
    "limb-darkened": "A limb-darkened star is an ellipse of brightness mu^alpha exp(s), with a Gaussian prior of "
    "0.20 +- 0.12 on alpha.",
    "dark parts": "A star with dark parts is an ellipse of brightness mu^alpha / (1 + exp(-s)).",
}
_DEFINITIONS = {
    "shape": "The axis ratio and the position angle of the extended light come from its second moments, in a window "
    "of 2.5 half-light radii. The half-light radius is the semi-major axis of the ellipse of that shape which holds "
    "half of this light.",
    "ring": "The ring is a circle of brightness 1 + m cos(azimuth), blurred in its own plane by a Gaussian whose FWHM "
    "is the width, and inclined. Together with a point and a Gaussian halo, it was fitted to the image's visibilities "
    "at the spatial frequencies that the data reach.",
    "surface": "The pattern on the surface is the brightness within 0.85 of the radius, over a fitted quadratic in the "
    "square of the radius, minus 1, and blurred to the resolution. The contrast is its standard deviation. The size of "
    "a cell is the inverse of the power-weighted geometric mean of its spatial frequencies, between 1 / (2 diameter) "
    "and 1 / (2 resolution); it spans one bright cell and the dark lane beside it. A spot departs from the median "
    "brightness on its ellipse by more than 4.5 standard deviations and 4% of the peak, and its flux is its excess "
    "over that median.",
    "temperature": "The colour temperature is that of the black body which best fits the continuum of the extended "
    "light.",
    "line": "A photocentre is the mean position of the light, from that of the continuum. Its shift is that of the "
    "line's red wing minus that of the blue wing.",
}


def _data(record: Record) -> str:
    summary = record.summary
    counts = ", ".join(f"{count} {name}" for kind, name in KIND_NAMES.items() if (count := summary.get(f"n_{kind}")))
    dates = dict.fromkeys(f"{time_of(summary[key]):%Y-%m-%d}" for key in ("mjd_min", "mjd_max") if summary.get(key))
    taken = f", taken {'on' if len(dates) == 1 else 'from'} {' to '.join(dates)}" if dates else ""
    planes = f" in {summary['shape'][0]} planes" if len(summary["shape"]) > 2 else ""
    return (
        f"The data are {counts} values{taken}, with a resolution (lambda / 2B) of {record.resolution:.3g} mas. They "
        f"were fitted with oirecon {summary['version']} (seed {summary['seed']}), and the sky was drawn on "
        f"{summary['shape'][-1]} x {summary['shape'][-2]} pixels of {summary['pixel_size_mas']:.3g} mas{planes}."
    )


def _likelihood(noise: Mapping[str, Any] | None) -> str:
    if not noise or noise["model"] == "independent":
        return "The likelihood is Gaussian, with independent errors of the sizes that the files state."
    return (
        "The likelihood is Gaussian in the amplitudes and the phases. Its covariance holds the error bars, whose "
        f"independent part is multiplied by {noise['scale_v2']:.2f} for V2 and {noise['scale_t3phi']:.2f} for closure "
        "phases, and the errors that values share: gains and phase offsets of a row, of a telescope, and of a baseline "
        "through a night. A part of each error bar is shared too, and for amplitudes it scales with the model. "
        f"The variances maximise the evidence, and give gains of {noise['gain']:.1%} in V2 and "
        f"phase offsets of {noise['offset_deg']:.2g} deg. A value that missed the model by over 4 standard deviations, "
        "or a row that did so by over 3.3, was given an error as large as its misfit; there were "
        f"{noise['n_outliers']} such values."
    )


def _named_priors(record: Record) -> str:
    solver = "a quasi-Newton descent"
    if record.summary["solver"] == "bcfb":
        solver = "the tri-linear block-coordinate forward-backward method (Birdi et al. 2017)"
    return (
        f"The pixels are positive, have unit flux, and were solved for by {solver}. They minimise half the chi-square "
        f"under that likelihood, plus the prior: {record.summary['priors'][0]['prior']}."
    )


def _stated_model(parts: Mapping[str, Mapping[str, Any]]) -> str:
    named = ", ".join(name if name == part["shape"] else f"{name} ({part['shape']})" for name, part in parts.items())
    return (
        f"The model is the sum of these parts: {named}. Unless the settings bound them, sizes have a prior density of "
        "1 / (size + resolution), shares of the flux have 1 / (share + 0.3), separations are uniform in their "
        "logarithm, and angles are uniform. The values are those of the highest posterior that a global search found."
    )


def _scenes(priors: list[Mapping[str, Any]], is_chosen: bool) -> Iterator[str]:
    """Beside stated parts, a ring is one of those."""
    if is_chosen:
        kept = "; ".join(p["prior"] + (f" ({p['share']:.0%})" if len(priors) > 1 else "") for p in priors)
        yield (
            "Rival models of the sky were ranked by their evidence in the Laplace approximation (MacKay 1992), times "
            "prior odds that fall with each added part. "
            f"The image is {'the weighted mean of these' if len(priors) > 1 else 'that of the best one'}: {kept}."
        )
    names = " ".join(prior["prior"] for prior in priors)
    told = [text for words, text in _PRIORS.items() if words in names and (is_chosen or words != "a ring")]
    yield from [*told, _FIELD] if told else []


def _sky(record: Record) -> Iterator[str]:
    summary = record.summary
    if record.is_model:
        yield _stated_model(summary["parts"])
    if not record.is_automatic:
        yield _named_priors(record)
    elif record.config.model.has_image:
        yield from _scenes(summary["priors"], not record.is_model)
    if not record.is_model and summary.get("model", {}).get("stars") and summary["model"]["image"]["flux"]:
        yield "Stars with power-law spectra were modelled beside the image, as in SPARCO (Kluska et al. 2014)."
    if record.sky.smearing:
        yield "To model bandwidth smearing, the complex visibility was averaged over the width of each channel."
    for source in (source for source in record.sources if "mjd" in source):
        path = "Keplerian orbit" if "orbit" in source else "steady motion"
        yield f"The {path} of a companion was fitted directly to the data of all nights."


def _errors(record: Record, samples: int) -> Iterator[str]:
    has_parameters, is_resampled = bool(record.sources or record.is_model), bool(samples and record.config.bootstrap)
    if has_parameters:
        yield "The errors of fitted parameters are standard deviations of the approximate posterior."
    if samples:
        origin = "samples of the approximate posterior, widened for what no prior or noise model holds"
        origin = "reconstructions of resampled data" if is_resampled else origin
        yield f"The errors of what is measured on the image are its scatter over {samples} {origin}."
    share = (record.summary.get("noise") or {}).get("wavelength_error")
    if share and (has_parameters or (samples and not is_resampled)):  # resampled data all have one scale
        yield f"The errors of {'fitted ' if is_resampled else ''}lengths include {share:.2%} for the wavelength scale."


def describe_methods(record: Record, measured: Mapping[str, Any], samples: int) -> str:
    """``samples`` is the number of those that the extended light was ``measured`` on."""
    sentences = [
        _data(record),
        _likelihood(record.summary.get("noise")),
        *_sky(record),
        f"The reduced chi-square against the files' error bars is {record.summary['chi2']:.3g}.",
        "The beam is the Gaussian that has the curvature of the dirty beam's central peak.",
        *(definition for name, definition in _DEFINITIONS.items() if measured[name]),
        *_errors(record, samples if measured["shape"] else 0),
        "The FITS file records every setting and the hash of each data file.",
    ]
    text = " ".join(sentences)
    cited = "; ".join(full for short, full in _REFERENCES.items() if short in text)
    return f"{text} References: {cited}." if cited else text
