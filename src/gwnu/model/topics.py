"""What each Kafka topic carries, going by its name."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple

from gwnu.model.events import ICECUBE, KM3NET, Sample

GW_TOPIC = "igwn.gwalert"
HEARTBEAT_TOPICS = ("gcn.heartbeat", "sys.heartbeat")  # GCN's and SCiMMA's
TEST_TOPIC = "gcn.notices.icecube.test.gold_bronze_track_alerts"
KM3NET_TOPICS = ("gcn.notices.km3net.alert", "gcn.notices.km3net.voevent")
ALERT_CLASSES = frozenset({"Gold", "Bronze"})  # a limit from the alerts sample counts on both

_DEAD_PREFIX = "gcn.classic.voevent.LVC_"
_CLASSES = {
    "gcn.notices.icecube.gold_bronze_track_alerts": {"Gold", "Bronze"},
    "gcn.classic.voevent.ICECUBE_ASTROTRACK_GOLD": {"Gold"},
    "gcn.classic.voevent.ICECUBE_ASTROTRACK_BRONZE": {"Bronze"},
}
_ICECUBE_TOPICS = {
    **dict.fromkeys(_CLASSES, Sample.ALERTS),
    "gcn.classic.voevent.ICECUBE_CASCADE": Sample.ALERTS,
    "gcn.notices.icecube.lvk_nu_track_search": Sample.FOLLOWUP,
}


class Feed(NamedTuple):
    """One detector's neutrinos of one sample."""

    sample: Sample
    detector: str


_PUBLIC = {
    **{topic: Feed(sample, ICECUBE) for topic, sample in _ICECUBE_TOPICS.items()},
    **dict.fromkeys(KM3NET_TOPICS, Feed(Sample.ALERTS, KM3NET)),
}


def public_feeds(topics: Iterable[str]) -> set[Feed]:
    return {_PUBLIC[topic] for topic in topics if topic in _PUBLIC}


def is_private_topic(topic: str) -> bool:
    """A topic of your own is taken to carry tracks. None of GCN's is."""
    return not topic.startswith(("gcn.", GW_TOPIC, *HEARTBEAT_TOPICS))


def alert_classes(topics: Iterable[str]) -> set[str]:
    """Which of `ALERT_CLASSES` they carry."""
    return {name for topic in topics for name in _CLASSES.get(topic, ())}


def is_retired(topic: str) -> bool:
    return topic.startswith(_DEAD_PREFIX)


def is_unknown(topic: str) -> bool:
    """One of GCN's, of which gwnu knows nothing."""
    known = (*_PUBLIC, *HEARTBEAT_TOPICS, TEST_TOPIC)
    return topic.startswith("gcn.") and topic not in known and not is_retired(topic)


def suggested_topic(topic: str) -> str | None:
    """A broker answers a misspelt topic as it does a quiet one, so it would never show."""
    if topic.startswith(GW_TOPIC) or is_retired(topic) or topic in (TEST_TOPIC, *HEARTBEAT_TOPICS):
        return None
    if topic.startswith("gcn.notices.km3net"):  # it has had several names; others get a warning
        return None
    near = difflib.get_close_matches(
        topic, [*_ICECUBE_TOPICS, GW_TOPIC, HEARTBEAT_TOPICS[0]], 1, 0.85
    )
    return near[0] if near and near != [topic] else None
