"""Fit profiles, and keep them in the cache folder (or WATTLEFT_CACHE) under a digest of all that went into them."""

import functools
import hashlib
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy
from pydantic import BaseModel

import wattleft.estimators
import wattleft_tools
from wattleft_tools.caching import cache_folder
from wattleft_tools.files import write_all
from wattleft_tools.fitting import Ratings, fit_cell
from wattleft_tools.fitting.estimators import with_estimators
from wattleft_tools.profile import Profile
from wattleft_tools.recordings import Recording


class Fitted(BaseModel):
    profile: Profile
    voltage_rmse_mv: list[float]  # in each recording


@functools.cache
def _source_digest() -> bytes:
    """Of all the code that a fit can run. The gauge is no part of that, so the fits outlive a change to it."""
    folders = (Path(package.__file__ or "").parent for package in (wattleft_tools, wattleft.estimators))
    paths = sorted(path for folder in folders for path in folder.rglob("*") if path.suffix in (".py", ".json"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


def _cache_path(recordings: Sequence[Recording], ratings: Ratings, estimators: Sequence[str]) -> Path:
    digest = hashlib.sha256(repr((ratings, estimators, sys.version, np.__version__, scipy.__version__)).encode())
    digest.update(_source_digest())
    for recording in recordings:
        for value in vars(recording).values():
            digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return cache_folder() / "accuracy" / f"{digest.hexdigest()[:32]}.json"


def fitted(recordings: Sequence[Recording], ratings: Ratings, estimators: Sequence[str] = ()) -> Fitted:
    """What `wattleft fit` makes of them."""
    path = _cache_path(recordings, ratings, estimators)
    with suppress(OSError, ValueError):
        return Fitted.model_validate_json(path.read_bytes())
    fit = fit_cell(recordings, ratings)
    found = Fitted(profile=with_estimators(fit, estimators), voltage_rmse_mv=[run.rmse_mv for run in fit.runs])
    text = found.model_dump_json()
    with suppress(OSError):  # without a cache it only takes longer
        write_all(path.parent, {path.name: text.encode()})
    return Fitted.model_validate_json(text)
