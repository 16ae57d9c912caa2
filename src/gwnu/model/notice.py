"""What a notice says besides the result: which one it is, and who sends it."""

from dataclasses import dataclass
from typing import Literal

from gwnu.model.events import AlertKind, Sample
from gwnu.model.times import DAY_S

AlertType = Literal["initial", "update", "retraction"]


def is_archival(gw_time_s: float, first_received_s: float) -> bool:
    return first_received_s - gw_time_s > 7 * DAY_S


@dataclass(frozen=True, kw_only=True)
class NoticeHeader:
    """One superevent and sample make one series of notices, numbered from 1."""

    superevent_id: str
    sample: Sample
    record_number: int
    alert_type: AlertType
    final: bool
    test: bool
    archival: bool = False
    issued_s: float
    reporter: str  # the operator
    gw_alert_kind: AlertKind | None  # the revision that was used; None for a bare sky map
    gw_alert_created_s: float | None
    gw_time_s: float | None = None  # for a retraction, which has no result to say it
