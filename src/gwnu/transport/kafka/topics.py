"""Describes the topics that a Kafka source cannot read, for the status page and `gwnu check`."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

from gwnu.model.topics import GW_TOPIC


@dataclass(frozen=True)
class MissingTopics:
    """The topics that a broker refuses or does not know."""

    refused: Mapping[str, str]  # the broker's reason for each
    unknown: Sequence[str]
    optional: Set[str]

    def required_problems(self) -> list[str]:
        """Return a sentence for each refused required topic, and for an unknown GW topic."""
        return [
            f"required topic {topic} {trouble}"
            for topic, trouble in self._troubles().items()
            if topic not in self.optional and topic not in self.quiet()
        ]

    def optional_problems(self) -> list[str]:
        """Return a sentence for each optional topic that is missing."""
        return [
            f"optional topic {topic} {trouble}, so gwnu goes on without it and keeps trying"
            for topic, trouble in self._troubles().items()
            if topic in self.optional
        ]

    def quiet(self) -> list[str]:
        """Return the unknown topics that may just not have had their first message yet.

        The GW topic is never one of them, since LVK sends a mock alert every hour.
        """
        return [t for t in self.unknown if t != GW_TOPIC and t not in self.optional]

    def _troubles(self) -> dict[str, str]:
        refused = {topic: f"is refused ({why})" for topic, why in self.refused.items()}
        return refused | dict.fromkeys(self.unknown, "is unknown to the broker")
