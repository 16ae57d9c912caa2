"""Reads the header of an alert or sky map file, without its pixels."""

from dataclasses import replace
from pathlib import Path

from gwnu.io.gw.skymap_reader import read_map_header
from gwnu.io.messages import is_fits, read_messages
from gwnu.io.tables.header import NO_HEADER
from gwnu.model.errors import InputError
from gwnu.model.events import GwAlert
from gwnu.observation.map_choice import GwFile

_NOT_A_GW = "is not one GW alert or sky map"
_OLD_JOINT_MAP = "joint.multiorder.fits"  # whose header may not say so


class NotAGwError(InputError):
    """It can be read, but is something else."""


def read_gw_header(path: Path, data: bytes) -> GwFile:
    if is_fits(data):
        if (header := read_map_header(data)).is_joint or path.name == _OLD_JOINT_MAP:
            raise InputError("is a joint map of gwnu's, which would count its neutrinos twice")
        return GwFile(path, header.time_s)
    try:
        messages = read_messages(data)
    except InputError as error:
        if NO_HEADER not in str(error):
            raise
        raise InputError(_NOT_A_GW) from None
    match messages:
        case [GwAlert() as alert]:
            time_s = alert.trigger.time_s if alert.trigger else None
            return GwFile(path, time_s, replace(alert, skymap_fits=None), bool(alert.skymap_fits))
    raise NotAGwError(_NOT_A_GW)
