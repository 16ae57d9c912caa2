"""The engine on a store on disk, with the clock in the test's hand."""

import json

from gwnu.formats.messages import read_messages
from gwnu.formats.output.result import read_result
from gwnu.model.errors import InputError
from gwnu.model.settings import Settings
from gwnu.service.engine import Engine
from gwnu.service.schedule import Progress
from gwnu.service.scorer import Scorer
from gwnu.service.store import Store
from support.events import T0, search_with
from support.messages import encoded
from support.schemas import validate

_SCORER = Scorer(search_with(trials=1500))  # shared, so that each map's trials run once


class Rig:
    def __init__(self, folder, **settings):
        self.settings = Settings.model_validate({"sinks": [{"kind": "stdout"}], **settings})
        self._folder, self.now, self.caught_up = folder, T0, True
        self.restart()

    def restart(self):
        self.store = Store(self._folder)
        self.engine = Engine(self.store, self.settings)
        self.caught_up_s = self.now
        self.engine.resume(self.now)

    def receive(self, *messages):
        for data in map(encoded, messages):
            input_id, state = self.store.inputs.add("test", "test", data, self.now)
            if state == "new":
                receipt = self.engine.receive(read_messages(data), input_id, self.now)
                self.store.inputs.mark_read(input_id)
        return receipt if state == "new" else None

    def next_job(self, **options):
        self.caught_up_s = self.now if self.caught_up else self.caught_up_s
        progress = Progress(self.caught_up_s, behind=not self.caught_up)
        sources = {source.name: progress for source in self.settings.sources}
        return self.engine.next_job(self.now, sources, **options)

    def analyse(self, job):
        return _SCORER.prepared(self.store, job).analyse(job.neutrinos, job.coverage)

    def at(self, dt_s, *messages):
        """Move the clock, take the messages, do the jobs, and give the new notices."""
        self.now, before = T0 + dt_s, len(self.notices())
        if messages:
            self.receive(*messages)
        while job := self.next_job():
            try:
                self.engine.finish(job, self.analyse(job), self.now)
            except InputError as error:
                self.engine.fail(job, str(error), self.now, bad_map=True)
        return self.notices()[before:]

    def results(self, event="S240301a"):
        """The latest of each sample."""
        latest = {row["sample"]: row for row in reversed(self.store.results.of(event))}
        return [read_result(row["result"]) for row in latest.values()]

    def notices(self, sink=None):
        rows = self.store.db.rows(
            "SELECT body FROM notices WHERE ?1 IS NULL OR number IN"
            " (SELECT notice FROM outbox WHERE sink = ?1) ORDER BY number",
            sink,
        )
        notices = [json.loads(row["body"]) for row in rows]
        for notice in notices:
            validate(notice)
        return notices


def kinds(notices):
    return [(n["alert_type"], "final" if n["final"] else "provisional") for n in notices]
