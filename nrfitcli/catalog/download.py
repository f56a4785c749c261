"""Fetching the public catalogs once, through ``sxscatalog`` and into the cache of ``sxs``.

That package knows the addresses, the releases and the cache's layout. Its own ``load``
is not called: it waits for ever on a silent network, prints to standard output, shares
one temporary file among all jobs, and caches whatever a server answers.
"""

from __future__ import annotations

import hashlib
import io
import os
import tempfile
import threading
import time
import warnings
import zipfile
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from packaging.version import InvalidVersion, Version
from sxscatalog import simulations, utilities

from nrfitcli._types import Progress
from nrfitcli.catalog import cache
from nrfitcli.catalog.builtin import Listed
from nrfitcli.catalog.readers.detect import read_content
from nrfitcli.catalog.record import Wanted
from nrfitcli.errors import InputError, notice, warn
from nrfitcli.files.input import read_bytes, too_large
from nrfitcli.files.limits import MAX_FILE_BYTES
from nrfitcli.files.output import open_output

T = TypeVar("T")

PATIENCE_SECONDS = 15.0
"""How long a server may stay silent."""


@dataclass(frozen=True)
class _Series:
    """The releases of one catalog, as ``sxscatalog`` names them."""

    loader: Any
    stem: str
    tag_prefix: str
    index_attribute: str
    tag_key: str

    def tag(self, text: str) -> str:
        return f"{self.tag_prefix}{Version(text.removeprefix('RIT'))}"

    def file_name(self, tag: str) -> str:
        return f"{self.stem}_{tag}.bz2"


_SERIES = {
    "sxs": _Series(simulations.Simulations, "simulations", "v", "releases_url", "tag_name"),
    "rit": _Series(simulations.RITSimulations, "RITsimulations", "RITv", "branches_url", "name"),
}


def fetch_release(name: str, version: str, progress: Progress) -> tuple[bytes, str, str]:
    """Return the archive of ``sxs`` or ``rit``, what messages should call it, and its tag.

    With no version, that is the newest in the cache, or else the latest release.
    """
    series, folders = _SERIES[name], _sxs_caches()
    try:
        tag = series.tag(version) if version else _newest_cached(series, folders)
    except InvalidVersion:
        raise InputError(f"{name}:{version} names no version. Write one as sxs:v3.0.0.") from None
    tag = tag or _latest_release(name, series, progress)
    for path in (folder / series.file_name(tag) for folder in folders):
        if path.is_file():
            return read_bytes(path), str(path), tag
    url = series.loader.url.format(tag=tag)
    content = _download(name, url, progress)
    _require_catalog(name, url, content)
    archive = _zipped(f"{series.stem}.json", content)
    try:
        with open_output(folders[0] / series.file_name(tag)) as stream:
            stream.write(archive)
    except InputError as error:
        warn(f"{error} The catalog will be downloaded again next time.")
    return archive, url, tag


def fetch_checked(name: str, listed: Listed, progress: Progress) -> bytes:
    """Return a file whose hash is known, from nrfit's cache or else from its address."""
    file_name = f"{name}-{listed.sha256[:16]}.txt"
    content = cache.fetch(file_name)
    if content is None or hashlib.sha256(content).hexdigest() != listed.sha256:
        content = _download(name, listed.url, progress)
        if (found := hashlib.sha256(content).hexdigest()) != listed.sha256:
            raise _failure(name, listed.url, f"its SHA-256 is {found}, not {listed.sha256}")
        cache.store(file_name, content)
    return content


def _sxs_caches() -> list[Path]:
    """Return the cache of ``sxs``, then a read-only one that ``sxs`` itself would pass over."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            folders = [Path(utilities.sxs_directory("cache"))]
    except (OSError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"Cannot find the cache of the sxs package ({error}). "
            "Mend its config.json, or pass the catalog with -c FILE."
        ) from error
    return folders + [Path(name) for name in [os.environ.get("SXSCACHEDIR")] if name]


def _newest_cached(series: _Series, folders: list[Path]) -> str:
    versions = []
    for path in (path for folder in folders for path in folder.glob(series.file_name("*"))):
        with suppress(InvalidVersion):  # such as the draft of an interrupted download
            version = Version(path.stem.removeprefix(f"{series.stem}_{series.tag_prefix}"))
            versions += [version] * (path.name == series.file_name(series.tag(str(version))))
    return series.tag(str(max(versions))) if versions else ""


def _latest_release(name: str, series: _Series, progress: Progress) -> str:
    def look_up() -> str:
        return series.tag(series.loader.get_latest_release()[series.tag_key])

    try:
        return _watched(look_up, lambda: 0, lambda _: progress(f"Looking up {name}", 0, None))
    except Exception as error:
        index = getattr(series.loader, series.index_attribute)
        cause = f"{_cause(error)} from {index}"
        raise _failure(name, series.loader.url.format(tag="<version>"), cause) from error


def _download(name: str, url: str, progress: Progress) -> bytes:
    notice(f"Downloading {name} from {url}")
    with tempfile.TemporaryDirectory(prefix="nrfit-", ignore_cleanup_errors=True) as folder:
        target = Path(folder, "catalog")

        def received() -> int:
            with suppress(OSError):
                return sum(path.stat().st_size for path in Path(folder).iterdir())
            return 0

        def report(size: int) -> None:
            if size > MAX_FILE_BYTES:
                raise too_large(url, MAX_FILE_BYTES)
            progress(f"Downloading {name}: {size / 1e6:.1f} MB", size, None)

        try:
            _watched(lambda: utilities.download_file(url, target, if_newer=False), received, report)
        except InputError:
            raise
        except Exception as error:
            raise _failure(name, url, _cause(error)) from error
        return read_bytes(target)


def _watched(work: Callable[[], T], size: Callable[[], int], report: Callable[[int], None]) -> T:
    """Return the result of network work, or raise `TimeoutError` once `size` stops growing."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    with redirect_stdout(io.StringIO()):
        threading.Thread(target=run, daemon=True).start()
        last_size, last_change = 0, time.monotonic()
        while True:
            finished = wait([outcome], timeout=0.1).done
            if (now := size()) != last_size:
                last_size, last_change = now, time.monotonic()
            report(last_size)
            if finished:
                return outcome.result()
            if time.monotonic() - last_change > PATIENCE_SECONDS:
                raise TimeoutError


def _cause(error: Exception) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"HTTP status {response.status_code}"
    if isinstance(error, TimeoutError):
        return f"no answer in {PATIENCE_SECONDS:g} s"
    if isinstance(error, OSError):
        return error.strerror or "no connection"
    if isinstance(error, RuntimeError):
        return getattr(error.__cause__, "strerror", None) or "the transfer broke off"
    return "an unexpected answer"


def _failure(name: str, url: str, cause: str) -> InputError:
    return InputError(
        f"Cannot download {name} ({cause}). Fetch {url} on a machine with a network, "
        "and pass the file with -c FILE."
    )


def _require_catalog(name: str, url: str, content: bytes) -> None:
    with suppress(InputError):
        if content.lstrip()[:1] == b"{" and read_content(content, url, Wanted()).format == name:
            return
    raise _failure(name, url, "the answer is cut short, or is not the catalog")


def _zipped(member: str, content: bytes) -> bytes:
    """Return the archive that ``sxs`` expects. It has no date, so its hash is reproducible."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr(zipfile.ZipInfo(member), content, zipfile.ZIP_BZIP2)
    return archive.getvalue()
