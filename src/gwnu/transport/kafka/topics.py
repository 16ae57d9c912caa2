"""Describes the topics that a Kafka source cannot read, for the status page and `gwnu check`."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

from gwnu.model.codes import with_code
from gwnu.model.topics import GW_TOPIC


@dataclass(frozen=True)
class MissingTopics:
    """The topics that a broker refuses or does not know."""

    refused: Mapping[str, str]  # the broker's reason for each
    unknown: Sequence[str]
    optional: Set[str]  # the topics that the settings allow to be missing

    def required_problems(self) -> list[str]:
        """Return a problem for each refused required topic, and for an unknown GW topic."""
        return [
            with_code(f"required topic {topic} {reason}", "required-topic-missing")
            for topic, reason in self._reasons().items()
            if topic not in self.optional and topic not in self.possibly_unused()
        ]

    def optional_problems(self) -> list[str]:
        """Return a problem for each optional topic that is missing."""
        return [
            with_code(
                f"optional topic {topic} {reason}, so gwnu goes on without it and keeps trying",
                "optional-topic-missing",
            )
            for topic, reason in self._reasons().items()
            if topic in self.optional
        ]

    def possibly_unused(self) -> list[str]:
        """Return the unknown required topics that may just not have had their first message yet.

        The GW topic is never one of them, since LVK sends a mock alert every hour.
        """
        return [topic for topic in self.unknown if topic != GW_TOPIC and topic not in self.optional]

    def _reasons(self) -> dict[str, str]:
        """Return, for each missing topic, a phrase that says why it cannot be read."""
        refused = {topic: f"is refused ({reason})" for topic, reason in self.refused.items()}
        return refused | dict.fromkeys(self.unknown, "is unknown to the broker")
