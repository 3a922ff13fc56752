"""Download a source archive from where the user's own pip would. pip itself would run the archive's code."""

import ast
import logging
import re
import ssl
import subprocess
import sys
from pathlib import Path
from typing import Any

from unearth import PackageFinder
from unearth.auth import MultiDomainBasicAuth
from unearth.fetchers import PyPIClient

from wattleft_tools.errors import UserError

_SECTIONS = ("global", "install", ":env:")  # of pip's settings; a later one overrides an earlier

logging.getLogger("unearth").addHandler(logging.NullHandler())  # it warns of each index that lacks the archive


def _pip_settings() -> dict[str, str]:
    """Empty where there is no pip."""
    printed = subprocess.run([sys.executable, "-m", "pip", "config", "list"], capture_output=True, text=True).stdout
    return {
        name: ast.literal_eval(value)
        for section in _SECTIONS
        for name, value in re.findall(rf"(?m)^{section}\.([\w-]+)=(.*)$", printed)
    }


def _places(settings: dict[str, str]) -> list[dict[str, list[str]]]:
    """As `PackageFinder` takes each one. With no address, it asks pip's default index."""
    links = [{"find_links": [place]} for place in settings.get("find-links", "").split()]
    if settings.get("no-index", "").lower() in ("1", "true", "yes", "on"):
        return links
    extras = [{"index_urls": [address]} for address in settings.get("extra-index-url", "").split()]
    return [*links, {"index_urls": settings.get("index-url", "").split()}, *extras]


def download(project: str, version: str, sha256: str, folder: Path) -> Path:
    """The archive, in `folder` unless it is on this computer already. A place that fails does not hide the others."""
    settings, causes = _pip_settings(), []
    for place in _places(settings):
        try:
            with _client(settings, place.get("index_urls", [])) as client:
                finder = PackageFinder(client, no_binary=[project], **place)  # type: ignore[arg-type]
                if found := finder.find_best_match(f"{project}=={version}").best:
                    return finder.download(found.link, folder, {"sha256": [sha256]})
        except Exception as error:  # the network's, TLS's, the disk's or a wrong hash: they share no base
            causes.append(" ".join(re.sub(r"//[^/\s]*@", "//", str(error)).split()))  # without a password
    raise UserError(causes[-1] if causes else "no package index that pip is set to use offers it")


def _client(settings: dict[str, str], index_urls: list[str]) -> PyPIClient:
    options: dict[str, Any] = {"proxy": settings.get("proxy"), "follow_redirects": True}
    if "cert" in settings:
        options["verify"] = ssl.create_default_context(cafile=settings["cert"])
    trusted_hosts = settings.get("trusted-host", "").split()
    return PyPIClient(trusted_hosts=trusted_hosts, auth=MultiDomainBasicAuth(False, index_urls), **options)
