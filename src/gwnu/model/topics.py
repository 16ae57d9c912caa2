"""What each Kafka topic carries, going by its name."""

import difflib
from collections.abc import Iterable

from gwnu.model.events import Sample

GW_TOPIC = "igwn.gwalert"
HEARTBEAT_TOPICS = ("gcn.heartbeat", "sys.heartbeat")  # GCN's and SCiMMA's
TEST_TOPIC = "gcn.notices.icecube.test.gold_bronze_track_alerts"
ALERT_CLASSES = frozenset({"Gold", "Bronze"})  # a limit from the alerts sample counts on both

_DEAD_PREFIX = "gcn.classic.voevent.LVC_"
_CLASSES = {
    "gcn.notices.icecube.gold_bronze_track_alerts": {"Gold", "Bronze"},
    "gcn.classic.voevent.ICECUBE_ASTROTRACK_GOLD": {"Gold"},
    "gcn.classic.voevent.ICECUBE_ASTROTRACK_BRONZE": {"Bronze"},
}
_PUBLIC = {
    **dict.fromkeys(_CLASSES, Sample.ALERTS),
    "gcn.classic.voevent.ICECUBE_CASCADE": Sample.ALERTS,
    "gcn.notices.icecube.lvk_nu_track_search": Sample.FOLLOWUP,
}


def samples_on(topics: Iterable[str]) -> set[Sample]:
    """A topic of your own is taken to be the track stream. None of GCN's is."""
    others = ("gcn.", GW_TOPIC, *HEARTBEAT_TOPICS)
    return {
        _PUBLIC.get(topic, Sample.TRACKS)
        for topic in topics
        if topic in _PUBLIC or not topic.startswith(others)
    }


def classes_on(topics: Iterable[str]) -> set[str]:
    """Which of `ALERT_CLASSES` they carry."""
    return {name for topic in topics for name in _CLASSES.get(topic, ())}


def is_dead(topic: str) -> bool:
    return topic.startswith(_DEAD_PREFIX)


def is_unknown(topic: str) -> bool:
    """One of GCN's, of which gwnu knows nothing."""
    known = (*_PUBLIC, *HEARTBEAT_TOPICS, TEST_TOPIC)
    return topic.startswith("gcn.") and topic not in known and not is_dead(topic)


def meant_instead(topic: str) -> str | None:
    """A broker answers a misspelt topic as it does a quiet one, so it would never show."""
    if topic.startswith(GW_TOPIC) or is_dead(topic) or topic in (TEST_TOPIC, *HEARTBEAT_TOPICS):
        return None
    near = difflib.get_close_matches(topic, [*_PUBLIC, GW_TOPIC, HEARTBEAT_TOPICS[0]], 1, 0.85)
    return near[0] if near and near != [topic] else None
