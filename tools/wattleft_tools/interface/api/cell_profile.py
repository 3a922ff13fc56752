"""`CellProfile`: the public face of a profile, which keeps the model's tables private."""

import os
from typing import TYPE_CHECKING

from wattleft_tools.caller import worded
from wattleft_tools.errors import UserError
from wattleft_tools.interface.api.arguments import file_path, output_path, user_errors
from wattleft_tools.kinds import Kind
from wattleft_tools.profile import Profile, load_profile, save_profile

if TYPE_CHECKING:
    from wattleft_tools.fitting import Run
    from wattleft_tools.interface.report.page import Page


class CellProfile:
    """What the gauge knows of one cell. It comes from `fit` or from `CellProfile.load`."""

    def __init__(self, profile: Profile, runs: "list[Run] | None" = None, source_notes: tuple[str, ...] = ()) -> None:
        if not isinstance(profile, Profile):
            raise UserError("Open a profile with CellProfile.load, or make one with fit.")
        self._profile, self._runs, self._source_notes = profile, runs, source_notes  # a file holds no runs

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "CellProfile":
        """Open a profile's file, or a built-in name.

        One such name is "lg_m50".
        """
        with user_errors():
            return CellProfile(load_profile(file_path("path", path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file that `--cell` takes.

        It replaces a profile, but no other kind of file. Unlike `wattleft fit`, it keeps no edits from that profile.
        """
        with user_errors():
            save_profile(self._profile, output_path(path, Kind.PROFILE))

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the command's HTML page.

        It is that of `wattleft fit --report`, and works offline. It replaces a report, but no other kind of file.
        """
        from wattleft_tools.interface.report.page import write_page

        with user_errors():
            write_page(output_path(path, Kind.REPORT), self._page())

    @property
    def name(self) -> str:
        """The title of its reports."""
        return self._profile.name

    @property
    def capacity_ah(self) -> float:
        """Of a slow discharge from full to the cut-off."""
        return self._profile.capacity_ah

    @property
    def energy_wh(self) -> float:
        """Of a slow discharge from full to the cut-off."""
        return self._profile.energy_wh

    @property
    def charge_c(self) -> tuple[float, float]:
        """The allowed temperatures, in degC. Set them from the datasheet."""
        return self._profile.charge_c

    @charge_c.setter
    def charge_c(self, range_c: tuple[float, float]) -> None:
        self._set("charge_c", range_c)

    @property
    def discharge_c(self) -> tuple[float, float]:
        """The allowed temperatures, in degC. Set them from the datasheet."""
        return self._profile.discharge_c

    @discharge_c.setter
    def discharge_c(self, range_c: tuple[float, float]) -> None:
        self._set("discharge_c", range_c)

    def _set(self, name: str, range_c: tuple[float, float]) -> None:
        try:
            self._profile = Profile.model_validate(self._profile.model_dump() | {name: range_c})
        except ValueError as error:
            wanted = "the lowest and the highest temperature, within -40 to 85 degC"
            raise UserError(f"`{name}` must be {wanted}, and it is {range_c!r}.") from error

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, dropped or doubted.

        They tell what the evidence settled, and what it did not cover.
        """
        from wattleft_tools.fitting.uncertainty import in_words

        return tuple(map(worded, (*self._source_notes, *in_words(self._profile.uncertainty), *self._profile.warnings)))

    def _page(self) -> "Page":
        from wattleft_tools.interface.report.fit_page import fit_page

        return fit_page(self._profile, self._runs)

    def __repr__(self) -> str:
        return "\n".join([f"<CellProfile {self.name!r}: {self.capacity_ah:g} Ah, {self.energy_wh:g} Wh>", *self.notes])
