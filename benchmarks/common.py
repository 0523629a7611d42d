"""What the benchmark scripts share."""

import os
from collections.abc import Iterable, Sequence


def one_thread() -> dict[str, str]:
    """Return an environment in which no numerical library starts threads."""
    return os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence]) -> None:
    """Print Markdown, ready for the docs."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)
