"""How tables name spins, for catalogs and for samples alike. ``#`` stands for the body."""

from __future__ import annotations

import re
from collections.abc import Iterable

from nrfitcli.catalog.readers.sheet import Sheet
from nrfitcli.errors import InputError
from nrfitcli.files.cells import column_key, quoted

MAX_TILT = 3.142
"""π, rounded up."""

_OF_A_BODY = {
    "chi#": ("chi#z", "a#z s#z spin#z dimensionlessspin#z", "chi#", "a# spin#"),
    **{f"chi#{p}": (f"chi#{p}", f"a#{p} s#{p} spin#{p}") for p in "xy"},
    "chi#_perp": ("chi#perp", "a#perp s#perp spin#perp", "chi#inplane"),
    "a#": ("a#", "spin# spin#a spin#mag spin#magnitude chi#mag a#mag"),
    "tilt#": ("tilt#", "spin#tilt tiltspin# spin#polar", "theta# spin#theta"),
    "cos_tilt#": ("costilt# cos(tilt#)", "costiltspin#", "costheta# cos(theta#)"),
}
SPELLINGS = {
    name.replace("#", body): tuple(rank.replace("#", body) for rank in ranks)
    for name, ranks in _OF_A_BODY.items()
    for body in "12"
}

_ANGLE = re.compile(r"tilt|theta|θ|angle|zenith|azimuth|polar(?!i)|cos(?!m)|^(th|beta|phi)\d$")
_PERHAPS_DIMENSIONFUL = re.compile(r"(reference|relaxed|initial)?s[12]z")


def refuse_magnitude(sheet: Sheet, body: str, key: str, tilt_key: str = "") -> None:
    """Refuse to take the column `key` as an aligned spin, if an angle suggests that it is none."""
    if key.endswith("z"):
        return
    spelled = {column_key(column): column for column in sheet.columns}
    angles = (k for k in spelled if _ANGLE.search(k) and re.findall(r"\d+", k)[:1] == [body])
    if angle := tilt_key or next(angles, ""):
        spin = spelled[key]
        tilt = f" --column tilt{body}=NAME (radians) or --column cos_tilt{body}=NAME"
        raise InputError(
            f"{sheet.name}: beside the angle {quoted(spelled[angle])}, {quoted(spin)} may be a "
            f"magnitude. If so, pass --column a{body}={spin}{'' if tilt_key else ' with' + tilt}. "
            f"If it is the aligned component, pass --column chi{body}={spin}."
        )


def unit_notes(columns: Iterable[str]) -> list[str]:
    """Return a note if any of these columns, taken as χ, has the name of an angular momentum."""
    doubtful = [name for name in columns if _PERHAPS_DIMENSIONFUL.fullmatch(column_key(name))]
    note = (
        f"the spins in {' and '.join(doubtful)} are taken as dimensionless. "
        "If they are angular momenta, divide each by its body's mass squared."
    )
    return [note] if doubtful else []
