"""The files that a result comes as."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gwnu.disk import save
from gwnu.io.notices.circular import draft_circular
from gwnu.io.notices.notice import Notice, joint_fits, make_notice, write_notice
from gwnu.io.notices.result_json import write_result
from gwnu.io.timestamps import from_iso
from gwnu.model.events import GwAlert
from gwnu.model.notice import NoticeHeader, is_archival
from gwnu.model.result import Analysis
from gwnu.model.times import gw_name

if TYPE_CHECKING:
    from astropy.table import Table
    from matplotlib.figure import Figure

RESULT = "result.json"
NOTICE = "notice.json"
CIRCULAR = "circular.txt"
SKYMAP = "joint.multiorder.fits"
PICTURE = "picture.png"
ALL = RESULT, NOTICE, CIRCULAR, SKYMAP, PICTURE

_drawing = threading.Lock()  # matplotlib's text is not safe in two threads


def notice_of(analysis: Analysis, alert: GwAlert | None, reporter: str) -> Notice:
    result, time_s = analysis.result, from_iso(analysis.result.gw_time)
    heading = NoticeHeader(
        superevent_id=result.superevent_id or gw_name(time_s),
        sample=result.sample,
        record_number=1,
        alert_type="initial",
        final=True,
        test=bool(alert and alert.test),
        archival=is_archival(time_s, time.time()),
        issued_s=time.time(),
        reporter=reporter,
        gw_alert_kind=alert.kind if alert else None,
        gw_alert_created_s=alert.created_s if alert else None,
    )
    return make_notice(heading, result, analysis.joint_map)


def files_of(analysis: Analysis, notice: Notice, name: str | None = None) -> dict[str, bytes]:
    from gwnu.report.picture import draw  # slow to import

    files = {
        RESULT: f"{write_result(analysis.result, indent=2)}\n".encode(),
        NOTICE: f"{write_notice(notice, indent=2)}\n".encode(),
        CIRCULAR: draft_circular(notice).encode(),
    }
    if analysis.joint_map:
        files[SKYMAP] = joint_fits(analysis.result, analysis.joint_map)
    with _drawing:
        return files | {PICTURE: draw(analysis, name=name)}


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name in ALL:
        if name in files:
            save(folder / name, files[name])
        else:
            (folder / name).unlink(missing_ok=True)  # an earlier result's would mislead


@dataclass(frozen=True)
class ResultProducts:
    """What a result's own methods give."""

    analysis: Callable[[], Analysis]
    name: str | None = None

    def joint_map(self) -> "Table | None":
        from gwnu.io.gw.skymap_writer import as_table

        result, joint = (analysis := self.analysis()).result, analysis.joint_map
        return joint and as_table(joint, from_iso(result.gw_time), result.superevent_id)

    def figure(self) -> "Figure":
        from gwnu.report.picture import figure_of

        return figure_of(self.analysis(), name=self.name)
