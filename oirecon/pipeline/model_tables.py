"""The data tables of a result, with its model in place of every value."""

from collections.abc import Sequence
from dataclasses import replace

from oirecon.core.dataset import Dataset
from oirecon.core.observation import Observation
from oirecon.likelihood.goodness import GoodnessOfFit
from oirecon.model.sky import Sky
from oirecon.selection.frame import at_the_barycentre
from oirecon.selection.instruments import with_known_facts
from oirecon.selection.names import narrow
from oirecon.selection.values import first_cells
from oirecon.settings.config import Config
from oirecon.simulation.observe import observe

_VIS_KINDS = {
    "corrflux": ("VISAMP", "AMPTYP", "correlated flux"),
    "diffamp": ("VISAMP", "AMPTYP", "differential"),
    "diffphi": ("VISPHI", "PHITYP", "differential"),
    "visamp": ("VISAMP", "AMPTYP", "absolute"),
    "visphi": ("VISPHI", "PHITYP", "absolute"),
}


def model_observations(
    sky: Sky, data: Dataset, fit: GoodnessOfFit, observations: Sequence[Observation], settings: Config
) -> list[Observation]:
    """Return the chosen target and instruments. Values that have a fitted reference are written as they were fitted."""
    config = settings.data
    target, chosen = narrow(observations, config.target, config.instrument, [], [])
    if settings.cube.is_barycentric:
        chosen = at_the_barycentre(target, chosen, [])
    firsts = iter(first_cells([table for observation in chosen for table in observation.tables]))
    models = []
    for given, observation in zip(chosen, with_known_facts(chosen, config, [], []), strict=True):
        model, tables = observe(observation, sky), []
        for as_given, table, modelled in zip(given.tables, observation.tables, model.tables, strict=True):
            first = next(firsts)
            for kind, (column, key, meaning) in _VIS_KINDS.items() if table.name == "OI_VIS" else ():
                if (
                    kind in data
                    and (here := (data[kind].source >= first) & (data[kind].source < first + table.flag.size)).any()
                ):
                    o, values = data[kind].take(here), modelled.columns[column].copy()
                    values.flat[o.source - first] = (
                        table.columns[column].flat[o.source - first] + (fit.models[kind][here] - o.value) * o.unit
                    )
                    keywords = {key: meaning} | (
                        {f"{key[:3]}ORDER": int(o.order[0])} if meaning == "differential" else {}
                    )
                    modelled = replace(
                        modelled, columns=modelled.columns | {column: values}, keywords=modelled.keywords | keywords
                    )
            if table.name == "OI_FLUX" and "corrflux" in data:  # the total that the correlated fluxes were divided by
                modelled = replace(table, flag=table.flag | (table.keywords.get("CALSTAT") != "C"))
            tables.append(replace(modelled, band=as_given.band))
        models.append(replace(model, tables=tuple(tables)))
    return models
