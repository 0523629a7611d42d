import json
from typing import Any

import click

from oirecon.cli import options
from oirecon.cli.console import say


def _counts(details: dict[str, Any]) -> str:
    labels = {"n_v2": "V2", "n_t3phi": "T3PHI", "n_t3amp": "T3AMP", "n_visamp": "VISAMP", "n_visphi": "VISPHI"}
    return ", ".join(f"{details[key]} {label}" for key, label in labels.items() if details[key]) or "no usable values"


@click.command(cls=options.Command)
@options.files
@options.together(options.exclusions, options.as_json)
def info(files: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Show what OIFITS files hold, and a suitable grid."""
    from oirecon.pipeline.describe import describe
    from oirecon.pipeline.inputs import read_observations
    from oirecon.selection.exclusions import mjd_span

    description = describe(read_observations(files), options.reconstruction_config(flags).data)
    if as_json:
        click.echo(json.dumps(description))
        return
    say(f"Usable: {_counts(description)}")
    for instrument in description["instrument_details"]:
        span = " to ".join(dict.fromkeys(f"{instrument.get(k, 0) * 1e6:.4g}" for k in ("wave_min_m", "wave_max_m")))
        say(f"Instrument {instrument['name']}: {instrument['n_channels']} channel(s), {span} um; {_counts(instrument)}")
    for night in description["nights"]:
        say(f"Night: MJD {mjd_span(night['mjd_min'], night['mjd_max'])}, {night['n_rows']} rows")
    say(f"Stations: {', '.join(description['stations'])}\nBaselines: {', '.join(description['baselines'])}")
    for target in description["target_details"]:
        say(f"Target {target['name']}: {_counts(target)}")
        if "resolution_mas" in target:
            say(f"  resolution {target['resolution_mas']:.3g} mas; roughly {target['simple_model']}")
            size, pixel = target["suggested_size"], target["suggested_pixel_size_mas"]
            say(f"  suggested grid: --size {size} --pixel-size {pixel}mas")
        for note in target["notes"]:
            say(f"  {note}")
