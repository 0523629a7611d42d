"""A wrong part gets one line that names the part and the key."""

import pytest

from oirecon import OireconError, load_config
from oirecon.io.config_file import dump
from oirecon.model.specification import Free

FAULTS = {
    "{a: {shape: dsic}}": "a.shape: 'dsic' is none of",
    "{a: disc}": "a.shape: is missing",
    "{a: {shape: disc, diametre: 2mas}}": "a.diametre: the shape 'disc' has no such key; did you mean 'diameter'",
    "{a: {shape: disc, diameter: 2}}": "a.diameter: '2' needs a unit",
    "{a: {shape: disc, diameter: 2um}}": "a.diameter: unknown unit 'um'",
    "{a: {shape: disc, diameter: -2mas}}": "a.diameter: must be between",
    "{a: {shape: disc, axis_ratio: 0.5}}": "a.axis_ratio: must be between 1 and",
    "{a: {shape: disc, limb_darkening: 1mas}}": "a.limb_darkening: expected a number with no unit",
    "{a: {shape: disc, limb_darkening: true}}": "a.limb_darkening: expected a number",
    "{a: {shape: ring, pa: 3mas}}": "a.pa: unknown unit 'mas'",
    "{a: {shape: disc, diameter: {min: 3mas, max: 1mas}}}": "a.diameter: min (3mas) must be below max",
    "{a: {shape: disc, diameter: {start: 5mas, max: 1mas}}}": "a.diameter: 5mas lies outside",
    "{a: {shape: disc, diameter: {value: 5mas}}}": "a.diameter: a Gaussian prior is {value, sigma}",
    "{a: {shape: disc, diameter: {value: 5mas, sigma: 0}}}": "a.diameter: sigma must be above 0",
    "{a: {shape: disc, diameter: {mx: 1mas}}}": "a.diameter: unknown key 'mx'; did you mean 'max'",
    "{a: {shape: disc, diameter: b.diameter}}": "a.diameter: there is no part 'b'",
    "{a: {shape: point}, b: {shape: disc, diameter: a.diameter}}": "b.diameter: a has no parameter 'diameter'",
    "{a: {shape: ring}, b: {shape: disc, diameter: a.pa}}": "b.diameter: cannot be tied to a.pa",
    "{a: {shape: ring, pa: b.pa}, b: {shape: ring, pa: a.pa}}": "a.pa: its links run in a circle",
    "{a: {shape: point, index: 1, temperature: 900K}}": "a.temperature: a part has one spectrum",
    "{a: {shape: point, flux: 0.7}, b: {shape: ring, flux: 0.6}}": "a.flux and b.flux: fluxes are shares",
    "{a: {shape: point, flux: {max: 0.2}}, b: {shape: ring, flux: 0.6}}": "reach only 0.8",
    "{a: {shape: file}}": "a.path: is missing",
    "{a: {shape: image}, b: {shape: image}}": "b.shape: only one part can be an image",
    "{a: {shape: background}}": "a.shape: a background alone",
    "{a.b: {shape: point}}": "'a.b' cannot name a part",
    "[point]": "should name each part",
}


@pytest.mark.parametrize("parts", FAULTS)
def test_a_fault(tmp_path, parts):
    (tmp_path / "a.yaml").write_text(f"model: {{parts: {parts}}}")
    with pytest.raises(OireconError) as error:
        load_config(tmp_path / "a.yaml")
    assert str(error.value).startswith("model.parts: ")
    assert FAULTS[parts] in str(error.value)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"priors": "tv"}, "no part of shape: image"),
        ({"model.background": True}, "whole sky"),
        ({"start.kind": "point"}, "no start"),
    ],
)
def test_settings_that_contradict_the_parts(other, words):
    with pytest.raises(OireconError, match=words):
        load_config(None, {"model.parts": {"a": {"shape": "disc"}}} | other)


def test_what_is_left_out_is_free_or_neutral():
    parts = {"ring": {"shape": "ring"}, "round": {"shape": "gaussian"}, "flat": {"shape": "disc", "axis_ratio": "free"}}
    stated = load_config(None, {"model.parts": parts}).model.stated
    free = {name: {key for key, setting in part.settings.items() if setting == Free()} for name, part in stated.items()}
    assert free == {
        "ring": {"flux", "radius", "width", "inclination", "pa"},
        "round": {"flux", "fwhm"},
        "flat": {"flux", "diameter", "axis_ratio", "pa"},
    }


def test_parts_are_recorded_in_their_order_and_a_path_is_relative_to_its_file(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "model: {parts: {z: {shape: disc, diameter: 1arcsec}, a: {shape: file, path: b.fits}}}"
    )
    (tmp_path / "again.yaml").write_text(dump(load_config(tmp_path / "a.yaml")))
    stated = load_config(tmp_path / "again.yaml").model.stated
    assert list(stated) == ["z", "a"]
    assert (stated["z"].settings["diameter"], stated["a"].path) == (1000, str(tmp_path / "b.fits"))
