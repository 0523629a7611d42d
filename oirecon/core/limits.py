"""Size limits, far above real use, checked before anything of that size is allocated."""

from oirecon.core.errors import OireconError

MAX_SIZE = 2048
MAX_CHANNELS = 8192
MAX_VOXELS = 2**26
MAX_SAMPLE_VOXELS = 2**28
MAX_DATA_POINTS = 20_000_000
MAX_FILE_BYTES = 2**31
MAX_YAML_BYTES = 2**18
MAX_YAML_NODES = 20_000
MAX_YAML_DEPTH = 20
MAX_REPEATS = 10_000
MAX_CORRELATIONS = 20_000_000


def check_limit(what: str, count: float, limit: int) -> None:
    if count > limit:
        raise OireconError(f"too many {what}: {count:,.0f}, and the limit is {limit:,}")


def check_cube(planes: int, rows: int, columns: int) -> None:
    check_limit("pixels on a side", max(rows, columns), MAX_SIZE)
    check_limit("channels", planes, MAX_CHANNELS)
    check_limit("pixels in the cube", planes * rows * columns, MAX_VOXELS)
