"""Matching the names of targets and instruments."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from oirecon.core.errors import OireconError
from oirecon.core.observation import Observation, Table, Target

_SAME_STAR_DEGREES = 10 / 3600  # catalogue epochs and proper motion move a star by a few arcseconds


def _plain(name: str) -> str:
    return re.sub(r"[\s_]", "", name).casefold()


def _same_star(a: Target, b: Target) -> bool:
    first, second = _plain(a.name), _plain(b.name)
    if first == second:
        return True
    # 'alf Cen A' and 'alf Cen B' are close on the sky, but two stars.
    components = first[:-1] in (second[:-1], second) or second[:-1] == first
    east = ((a.ra - b.ra + 180) % 360 - 180) * np.cos(np.radians(a.dec))
    return not components and (a.ra, a.dec) != (0, 0) and np.hypot(east, a.dec - b.dec) < _SAME_STAR_DEGREES


def observed_targets(observations: Sequence[Observation]) -> list[Target]:
    """Return the targets that have data rows."""
    listed = {t.name: t for o in observations for t in o.targets}
    names = {str(n) for o in observations for t in o.tables if t.name != "OI_FLUX" for n in np.unique(t.target)}
    return [t for n, t in listed.items() if n in names] + [Target(n) for n in sorted(names - set(listed))]


def narrow(
    observations: Sequence[Observation], targets: Sequence[str], instruments: Sequence[str], notes: list[str]
) -> tuple[Target, list[Observation]]:
    """Keep only the rows of one target and the tables of the chosen instruments."""
    target, names = _choose_target(observations, targets, notes)
    tables = [[kept for t in o.tables if len((kept := t.of_targets(names)).mjd)] for o in observations]
    chosen = _choose_instruments([t for group in tables for t in group], instruments, notes)
    return target, [
        replace(observation, tables=tuple(t for t in group if t.instrument in chosen), targets=(target,))
        for observation, group in zip(observations, tables, strict=True)
    ]


def _choose_target(
    observations: Sequence[Observation], wanted: Sequence[str], notes: list[str]
) -> tuple[Target, list[str]]:
    """Return the target, and every name under which its rows are filed."""
    targets = observed_targets(observations)
    listing = ", ".join(t.name for t in targets)
    if not wanted:
        if not all(_same_star(targets[0], t) for t in targets):
            raise OireconError(f"the data hold {len(targets)} targets; choose one with --target: {listing}")
        if len(targets) > 1:
            notes.append(f"took {listing} for one star, by name or position; use --target to keep them apart")
        return targets[0], [t.name for t in targets]
    for name in wanted:
        if not any(_plain(name) == _plain(t.name) for t in targets):
            raise OireconError(f"no target '{name}'; the data hold: {listing}")
    chosen = [t for t in targets if _plain(t.name) in map(_plain, wanted)]
    for other in targets:
        if other not in chosen and _same_star(chosen[0], other):
            notes.append(f"left out {other.name}, which lies at the same position; repeat --target to add it")
    return chosen[0], [t.name for t in chosen]


def _choose_instruments(tables: Sequence[Table], wanted: Sequence[str], notes: list[str]) -> list[str]:
    """Match each wanted name exactly, or else as a prefix that may hold wildcards."""
    names = list(dict.fromkeys(t.instrument for t in tables))
    if not wanted:
        trackers = [n for n in names if "_FT" in n and n.replace("_FT", "_SC") in names]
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
