"""How `oirecon batch` groups the data into images."""

from typing import Annotated

from pydantic import Field

from oirecon.core.dataset import EPOCH_GAP
from oirecon.settings.types import Number, Section


class BatchConfig(Section):
    by_epoch: bool = False
    epoch_gap: Annotated[Number, Field(gt=0, le=1e5)] = EPOCH_GAP
    shared_grid: bool = True
