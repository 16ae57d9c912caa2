"""The files that a result comes as."""

from gwnu.formats.skymaps.writer import write_skymap
from gwnu.formats.timestamps import from_iso
from gwnu.model.result import Analysis

RESULT, NOTICE, SKYMAP, PICTURE = (
    "result.json",
    "notice.json",
    "joint.multiorder.fits",
    "picture.png",
)


def joint_fits(analysis: Analysis) -> bytes | None:
    """None where no neutrino comes near the map, and so there is no joint region."""
    if analysis.joint_map is None:
        return None
    result = analysis.result
    return write_skymap(
        analysis.joint_map, time_s=from_iso(result.gw_time), superevent_id=result.superevent_id
    )
