"""Running an installed MiRA beside oirecon."""

import os
import subprocess
import tempfile
from itertools import product
from pathlib import Path

from astropy.io import fits

from benchmarks.common import measure, one_thread
from oirecon.core.grid import Grid
from oirecon.core.observation import Target
from oirecon.io.fits_file import encode
from oirecon.io.images import image_hdus, read_image
from oirecon.model.sky import Sky
from oirecon.model.truth import blurred_snr

SIZE = 72
_DOCUMENTED = (3e3, 5e-5)
_SWEEP = [(3e1, 5e-5), (3e2, 5e-5), (3e3, 5e-5), (3e4, 5e-5), (3e2, 5e-6), (1e3, 1e-3)]


def run(ymira: Path, data: Path, field: float, out: Path, prior=_DOCUMENTED, start="Dirac") -> tuple[float, str]:
    """Run the recentred example of MiRA's usage guide. Return its CPU seconds and the transform that it used."""
    grid = [f"-pixelsize={field / SIZE}mas", f"-fov={field}mas", "-flux=1", "-min=0"]
    solver = ["-ftol=0", "-gtol=0", "-maxeval=1000", "-bootstrap=1", "-recenter", "-overwrite", f"-initial={start}"]
    cost = measure([ymira, *grid, "-regul=hyperbolic", f"-mu={prior[0]}", f"-tau={prior[1]}", *solver, data, out])
    with fits.open(out) as hdus:
        return cost.cpu, next(hdu.header["XFORM"] for hdu in hdus if "XFORM" in hdu.header)


def best_snr(ymira: Path, data: Path, truth: Sky, resolution: float) -> float:
    """Return the best SNR of 12 runs on the true field: six settings of the prior, from a point and a Gaussian."""
    grid, snrs = Grid.square(SIZE, truth.grid.field / SIZE), []
    with tempfile.TemporaryDirectory() as folder:
        gaussian, out = Path(folder) / "start.fits", Path(folder) / "out.fits"
        gaussian.write_bytes(
            encode(image_hdus(Sky(0.5 ** ((8 * grid.radius[None] / grid.field) ** 2), grid), False, Target()))
        )
        for prior, start in product(_SWEEP, ("Dirac", gaussian)):
            run(ymira, data, grid.field, out, prior, start)
            snrs.append(blurred_snr(read_image(out), truth, resolution))
    return max(snrs)


def evaluation_seconds(ymira: Path, data: Path, grid: Grid, transform: str) -> float:
    """Time MiRA's data term and gradient alone, by calling them from Yorick."""
    source = Path(os.environ.get("MIRA_SRCDIR") or ymira.resolve().parent.parent / "src") / "mira2.i"
    script = f"""
        include, "{source if source.exists() else source.name}", 1;
        master = mira_new("{data.resolve()}", pixelsize={grid.pixel}*MIRA_MAS, dims={grid.rows}, xform="{transform}");
        x = random({grid.rows}, {grid.rows});
        x /= sum(x);
        local gradient;
        best = 1e9;
        for (k = 0; k < 6; ++k) {{
            before = after = array(double, 3);
            timer, before;
            for (i = 0; i < 20; ++i) cost = mira_cost_and_gradient(master, x*(1 + 1e-9*i), gradient);
            timer, after;
            best = min(best, (after(3) - before(3))/20);
        }}
        write, format="%.9f\\n", best;
        quit;
    """
    with tempfile.NamedTemporaryFile("w", suffix=".i") as file:
        file.write(script)
        file.flush()
        command = [os.environ.get("MIRA_YORICK", "yorick"), "-batch", file.name]
        return float(subprocess.run(command, capture_output=True, check=True, env=one_thread()).stdout.split()[-1])
