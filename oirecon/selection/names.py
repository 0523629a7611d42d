"""Matching the names of targets and instruments."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple, replace
from fnmatch import fnmatchcase
from itertools import combinations

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.core.observation import ONE_NAME_DEGREES, Observation, Table, Target

_SAME_STAR_DEGREES = 10 / 3600  # catalogue epochs and proper motion move a star by a few arcseconds
_SAME_BASELINE = 0.02  # share of the longest baseline within which two values of V2 should agree
_CALIBRATION = 0.1  # share by which they may differ all the same
_DISAGREE = 2.0  # median difference, in deviations, of two objects; that of one is 0.7
_MOST_COMPARED = 2000  # bounds the memory of the distances


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def same_star(a: Target, b: Target) -> bool:
    first, second = _plain(a.name), _plain(b.name)
    if first == second:
        return not a.degrees_from(b) > ONE_NAME_DEGREES
    # 'alf Cen A' and 'alf Cen B' are close on the sky, but two stars.
    components = first[:-1] in (second[:-1], second) or second[:-1] == first
    return not components and a.degrees_from(b) < _SAME_STAR_DEGREES


def _completeness(target: Target) -> tuple:
    """Rank the entries that files have for one name, in a way that does not depend on the order of the files."""
    return target.parallax_error > 0, target.parallax > 0, (target.ra, target.dec) != (0, 0), astuple(target)


def observed_targets(observations: Sequence[Observation]) -> list[Target]:
    """Return the targets that have data rows."""
    entries: dict[str, list[Target]] = defaultdict(list)
    for target in (target for observation in observations for target in observation.targets):
        entries[target.name].append(target)
    listed = {name: max(own, key=_completeness) for name, own in entries.items()}
    names = {str(n) for o in observations for t in o.tables if t.name != "OI_FLUX" for n in np.unique(t.target)}
    return [t for n, t in listed.items() if n in names] + [Target(n) for n in sorted(names - set(listed))]


def narrow(
    observations: Sequence[Observation],
    targets: Sequence[str],
    instruments: Sequence[str],
    notes: list[str],
    warnings: list[str],
) -> tuple[Target, list[Observation]]:
    """Keep only the rows of one target and the tables of the chosen instruments."""
    target, names = _choose_target(observations, targets, notes, warnings)
    tables = [[kept for t in o.tables if len((kept := t.of_targets(names)).mjd)] for o in observations]
    chosen = _choose_instruments([t for group in tables for t in group], instruments, notes)
    return target, [
        replace(observation, tables=tuple(t for t in group if t.instrument in chosen), targets=(target,))
        for observation, group in zip(observations, tables, strict=True)
    ]


def _choose_target(
    observations: Sequence[Observation], wanted: Sequence[str], notes: list[str], warnings: list[str]
) -> tuple[Target, list[str]]:
    """Return the target, and every name under which its rows are filed."""
    targets = observed_targets(observations)
    listing = ", ".join(t.name for t in targets)
    if not wanted:
        if not all(same_star(targets[0], t) for t in targets):
            placed = ", ".join(_placed(t) for t in targets) if any("#" in t.name for t in targets) else listing
            raise OireconError(f"the data hold {len(targets)} targets; choose one with --target: {placed}")
        _check_positions(observations, targets)
        if len(targets) > 1:
            notes.append(f"took {listing} for one star")
        for other in (t for t in targets if _plain(t.name) != _plain(targets[0].name)):
            pair = f"{targets[0].name} and {other.name} lie {3600 * other.degrees_from(targets[0]):.2g} arcsec apart"
            if _disagree(observations, targets[0].name, other.name):
                raise OireconError(
                    f"{pair}, but their V2 disagree; choose one with --target, or repeat it to merge them"
                )
            warnings.append(f"{pair}, and were merged; if they are two stars, choose one with --target")
        return targets[0], [t.name for t in targets]
    chosen = named_targets(targets, wanted)
    _check_positions(observations, chosen)
    for other in targets:
        if other not in chosen and same_star(chosen[0], other):
            notes.append(f"left out {other.name}, which lies at the same position; repeat --target to add it")
    return chosen[0], [t.name for t in chosen]


def _choose_instruments(tables: Sequence[Table], wanted: Sequence[str], notes: list[str]) -> list[str]:
    """Match each wanted name exactly, or else as a prefix that may hold wildcards."""
    names = list(dict.fromkeys(t.instrument for t in tables))
    if not wanted:
        trackers = [n for n in names if "_FT" in n and any(m.startswith(n.split("_FT")[0] + "_SC") for m in names)]
        if trackers:
            notes.append(f"left out the fringe tracker {', '.join(trackers)}; choose it with --instrument")
        return [n for n in names if n not in trackers]
    chosen = []
    for pattern in wanted:
        exact = [n for n in names if n.casefold() == pattern.casefold()]
        matches = exact or [n for n in names if fnmatchcase(n.casefold(), pattern.casefold() + "*")]
        if not matches:
            raise OireconError(f"no instrument '{pattern}' for this target; the data hold: {', '.join(names)}")
        chosen += matches
    return chosen


def _placed(target: Target) -> str:
    return f"{target.name} (RA {target.ra:.3f}, Dec {target.dec:.3f})"


def _check_positions(observations: Sequence[Observation], chosen: Sequence[Target]) -> None:
    """Refuse one name for stars that lie far apart, as when files call every object SCI."""
    names = {t.name for t in chosen}
    found = [(t, o.path) for o in observations for t in observed_targets([o]) if t.name in names]
    for (a, first), (b, second) in combinations(
        {(_plain(t.name), round(t.ra, 2), round(t.dec, 2)): (t, p) for t, p in found}.values(), 2
    ):
        if _plain(a.name) == _plain(b.name) and not same_star(a, b):
            raise OireconError(
                f"two stars of one name lie {a.degrees_from(b):.3g} degrees apart: {_placed(a)} in {first}, and "
                f"{_placed(b)} in {second}; give the files of one of them"
            )


def _disagree(observations: Sequence[Observation], first: str, second: str) -> bool:
    """Compare the V2 of two names wherever they have nearly the same baseline."""
    sides = []
    for name in (first, second):
        tables = [t.of_targets([name]) for o in observations for t in o.tables if t.name == "OI_VIS2"]
        columns = [
            np.column_stack([t.uv[good][:, 0], t.columns["VIS2DATA"][good], t.columns["VIS2ERR"][good]])
            for t in tables
            for good in [t.usable("VIS2DATA")]
        ]
        values = np.vstack([np.zeros((0, 4)), *columns])
        sides.append(values[:: len(values) // _MOST_COMPARED + 1])
    a, b = sides[0], np.vstack([sides[1], sides[1] * [-1, -1, 1, 1]])
    if not (len(a) and len(b)):
        return False
    distances = np.hypot(a[:, :1] - b[:, 0], a[:, 1:2] - b[:, 1])
    near = distances.min(axis=1) < _SAME_BASELINE * np.hypot(a[:, 0], a[:, 1]).max()
    a, b = a[near], b[distances.argmin(axis=1)[near]]
    spread = np.sqrt(a[:, 3] ** 2 + b[:, 3] ** 2 + _CALIBRATION**2 * np.abs(a[:, 2] * b[:, 2]) + 1e-4)
    return bool(near.sum() >= 5 and np.median(np.abs(a[:, 2] - b[:, 2]) / spread) > _DISAGREE)


def named_targets(targets: Sequence[Target], wanted: Sequence[str]) -> list[Target]:
    for name in wanted:
        if not any(_plain(name) == _plain(t.name) for t in targets):
            raise OireconError(f"no target '{name}'; the data hold: {', '.join(t.name for t in targets)}")
    return [t for t in targets if _plain(t.name) in map(_plain, wanted)]
