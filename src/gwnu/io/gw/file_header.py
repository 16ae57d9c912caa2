"""Reads the header of an alert or sky map file, without its pixels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from gwnu.io.gw.skymap_reader import read_map_header
from gwnu.io.messages import is_fits, read_messages
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert
from gwnu.observation.map_choice import GwFile, split_off_misdated

_NOT_A_GW = "is not one GW alert or sky map"
# A file name that marks a joint map of gwnu's, even if its header lacks the JOINT card.
_OLD_JOINT_MAP = "joint.multiorder.fits"


class NotAGwError(InputError):
    """The error for a file that is valid input, but is not a GW alert or a sky map."""


def read_gw_header(path: Path, data: bytes) -> GwFile:
    """Return the time and any alert of a GW file, without keeping its map in memory.

    `data` is the content of the file at `path`. The time is None for a retraction, and for a map
    whose header has no readable time. A joint map that gwnu wrote is an InputError.
    """
    if is_fits(data):
        header = read_map_header(data)
        if header.is_joint or path.name == _OLD_JOINT_MAP:
            raise InputError(
                "is a joint map of gwnu's, which would count its neutrinos twice",
                code="joint-map-as-input",
            )
        return GwFile(path, header.time_s)
    try:
        messages = read_messages(data)
    except InputError as error:
        # Unrecognised text is tried as a neutrino table last, but that error would mislead here.
        if error.code != "no-header":
            raise
        raise InputError(_NOT_A_GW, code="not-a-gw") from None
    match messages:
        case [GwAlert() as alert]:
            time_s = alert.trigger.time_s if alert.trigger else None
            return GwFile(path, time_s, replace(alert, skymap_fits=None), bool(alert.skymap_fits))
    raise NotAGwError(_NOT_A_GW, code="not-a-gw")


def usable_files(
    files: Sequence[GwFile], unread: Mapping[Path, str]
) -> tuple[list[GwFile], dict[Path, str]]:
    """Return the files that can be grouped into events, and the cause for each unusable file.

    `unread` has the cause for each file that is no GW. Those that give a map's p_astro are usable.
    """
    kept, unusable = split_off_misdated(files)
    p_astro_files = [file.p_astro_file for file in files if file.p_astro_file]
    faults = {each.path.resolve(): each.fault for each in p_astro_files}
    for path, cause in unread.items():
        if fault := faults.get(path.resolve(), cause):
            unusable[path] = fault
    return kept, unusable
