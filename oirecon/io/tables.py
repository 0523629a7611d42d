"""Binary tables of FITS, and text that is kept in them."""

from astropy.io import fits

from oirecon.core.errors import OireconError
from oirecon.io.fits_file import ascii_text


def text_column(name: str, texts: list[str]) -> fits.Column:
    texts = [ascii_text(text) for text in texts]
    return fits.Column(name, f"{max([1, *map(len, texts)])}A", array=texts)


def binary_table(name: str, columns: list[fits.Column]) -> fits.BinTableHDU:
    hdu = fits.BinTableHDU(name=name)
    hdu.data = fits.FITS_rec.from_columns(columns)  # given at once, it would import all of astropy.table
    return hdu


def text_table(name: str, text: str) -> fits.BinTableHDU:
    """Store ASCII text, one line to a row."""
    return binary_table(name, [text_column("LINE", text.splitlines())])


def recorded_text(hdus: fits.HDUList, name: str) -> str:
    if name not in hdus:
        raise OireconError(f"not written by oirecon: it has no {name} table")
    return "\n".join(hdus[name].data["LINE"])
