"""Decides whether each row of a table is a track or a public alert."""

from collections.abc import Sequence

from gwnu.io.fields import abbreviated
from gwnu.io.neutrinos.column_mapping import ColumnMapping
from gwnu.io.tables.column_names import plain_name
from gwnu.io.tables.columns import ColumnLayout
from gwnu.io.tables.values import CellReader
from gwnu.model.codes import with_code
from gwnu.model.detector_registry import DetectorRegistry
from gwnu.model.events import ICECUBE, Sample

_SAMPLES = {sample.value: sample for sample in Sample}
# Only lists of IceCube's public alerts have these columns.
_ICECUBE_ALERT_COLUMNS = frozenset({"noticetype", "i3type", "runnumeventnum"})
# Any list of alerts may have these, and so may another detector's tracks.
_FAR_COLUMNS = frozenset({"far", "faryr"})
_READ_AS_ALERTS = with_code(
    "Records with a signalness and no detector were read as IceCube's public alerts. "
    "If they are tracks, give their detector. If not, give them the sample alerts.",
    "read-as-alerts",
)


def read_samples(
    values: CellReader,
    layout: ColumnLayout,
    column_mapping: ColumnMapping,
    signalness: Sequence[object],
    *,
    is_icecat: bool,
) -> tuple[list[Sample], list[str]]:
    """Return each row's sample, and any warnings. The first of these rules that applies decides.

    1. A row that states its sample belongs to it.
    2. A row from a detector of tracks other than IceCube is a track. The detector of a whole
       source or file does not apply to a table that is plainly a list of IceCube's alerts.
    3. A row is an alert if it has a signalness, or if the columns show a list of alerts.
    4. Any other row is a track.
    """
    # Unknown values are ignored: other tables use `sample` for a season or a selection.
    stated_samples = values.optional(
        layout.columns.get("sample"), lambda cell: _SAMPLES.get(str(cell).strip().lower())
    )
    if (column := layout.columns.get("signalness")) is None:
        return [sample or Sample.TRACKS for sample in stated_samples], []
    names = set(map(plain_name, layout.names))
    is_icecube_list = is_icecat or bool(names & _ICECUBE_ALERT_COLUMNS)
    is_alert_list = is_icecube_list or column.form == "alias" or bool(names & _FAR_COLUMNS)
    registry = column_mapping.registry or DetectorRegistry()
    detectors = values.optional(layout.columns.get("detector"), str)
    is_track_detector = {
        name: registry.is_other_than_icecube(name) and not (is_icecube_list and name is None)
        for name in set(detectors)
    }
    may_be_unnamed_tracks = not (
        is_icecube_list or registry.declared or registry.tracks == (ICECUBE,)
    )
    text = f"Records whose {abbreviated(column.name)} is empty were read as tracks, not alerts."
    read_as_tracks = with_code(text, "read-as-tracks")

    samples = []
    warnings = set()
    for sample, detector, value in zip(stated_samples, detectors, signalness, strict=True):
        if sample:
            samples.append(sample)
        elif is_track_detector[detector]:
            samples.append(Sample.TRACKS)
        elif is_alert_list or value is not None:
            samples.append(Sample.ALERTS)
            if detector is None and may_be_unnamed_tracks:
                warnings.add(_READ_AS_ALERTS)
        else:
            samples.append(Sample.TRACKS)
            if "sample" not in layout.columns:
                warnings.add(read_as_tracks)
    return samples, sorted(warnings)
