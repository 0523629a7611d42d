"""A paragraph for a paper, on what was done to one result."""

from collections.abc import Mapping
from typing import Any

from oirecon.core.dataset import KIND_NAMES

_REFERENCES = {
    "Birdi et al. 2017": "Birdi, Repetti & Wiaux 2017, MNRAS 468, 1142",
    "Kluska et al. 2014": "Kluska et al. 2014, A&A 564, A80",
    "MacKay 1992": "MacKay 1992, Neural Computation 4, 415",
}


def _fitting(summary: Mapping[str, Any], is_automatic: bool) -> str:
    priors = summary["priors"]
    if not is_automatic:
        solver = "a quasi-Newton descent"
        if summary["solver"] == "bcfb":
            solver = "the tri-linear block-coordinate forward-backward method (Birdi et al. 2017)"
        return f"The pixels were solved for by {solver}, with positivity and the prior: {priors[0]['prior']}."
    kept = "; ".join(p["prior"] + (f" ({p['share']:.0%})" if len(priors) > 1 else "") for p in priors)
    return (
        "Models of the sky were fitted to the data, with the sizes of their priors learned, and were ranked by "
        "their evidence in the Laplace approximation (MacKay 1992). "
        f"The image is {'the weighted mean of' if len(priors) > 1 else 'that of the best one'}: {kept}."
    )


def _noise(noise: Mapping[str, Any] | None) -> str:
    if not noise or noise["model"] == "independent":
        return "The errors were taken as independent, and as the files state them."
    return (
        f"Calibration errors were learned from the data and marginalised: gains of {noise['gain']:.1%} in V2 and "
        f"phase offsets of {noise['offset_deg']:.2g} deg. {noise['n_outliers']} values were set aside as outliers."
    )


def describe_methods(
    summary: Mapping[str, Any], is_automatic: bool, smearing: bool, samples: int, resamplings: int, has_ring: bool
) -> str:
    counts = ", ".join(f"{n} {name}" for kind, name in KIND_NAMES.items() if (n := summary.get(f"n_{kind}")))
    shape = " x ".join(map(str, summary["shape"][:-3:-1]))
    planes = f" in {summary['shape'][0]} planes" if len(summary["shape"]) > 2 else ""
    sentences = [
        f"The image was made with oirecon {summary['version']} from {counts} values, on {shape} pixels of "
        f"{summary['pixel_size_mas']:.3g} mas{planes}, at a resolution (lambda / 2B) of "
        f"{summary['resolution_mas']:.3g} mas.",
        _fitting(summary, is_automatic),
    ]
    if summary.get("model", {}).get("stars") and summary["model"]["image"]["flux"]:
        sentences.append(
            "Stars with spectra of their own were modelled beside the image, as in SPARCO (Kluska et al. 2014)."
        )
    if smearing:
        sentences.append("Bandwidth smearing was modelled.")
    if any("mjd" in source for source in summary.get("sources", [])):
        sentences.append("The motion of a companion was fitted to the visibilities.")
    sentences.append(_noise(summary.get("noise")))
    if share := (summary.get("noise") or {}).get("wavelength_error"):
        sentences.append(f"The errors of lengths include {share:.2%} for the wavelength scale.")
    sentences.append(f"The reduced chi-square against the files' error bars is {summary['chi2']:.3g}.")
    if has_ring:
        sentences.append(
            "The ring is an inclined, modulated ring of Gaussian width, fitted to the image's visibilities."
        )
    if samples:
        origin = "reconstructions of resampled data" if resamplings else "samples of the approximate posterior"
        sentences.append(f"Errors are the scatter of each measurement over {samples} {origin}.")
    text = " ".join(filter(None, sentences))
    cited = "; ".join(full for short, full in _REFERENCES.items() if short in text)
    return f"{text} References: {cited}." if cited else text
