"""Starts a drill in the running daemon, when `gwnu drill` asks for one."""

from gwnu.model.events import Sample
from gwnu.search.seasons import Seasons
from gwnu.service.logs import log
from gwnu.service.store import DRILL_ASKED, DRILL_EXPIRES
from gwnu.service.workers.base import Context
from gwnu.service.workers.reading import read_input
from gwnu.settings.sources import TEST_MARK
from gwnu.simulate.drill import drill_messages

_SOURCE = "drill"
# The merger is dated so that its final notice was due this long ago, and so comes at once.
_OVERDUE_S = 30.0


def start_drill_if_asked(context: Context, seasons: Seasons) -> None:
    """Feed a simulated coincidence to the engine, by the same way as any other input."""
    store, settings = context.store, context.settings
    if not (name := store.db.fact(DRILL_ASKED)):
        return
    store.db.set_fact(DRILL_ASKED, None)
    now_s = context.clock.now()
    if now_s > (store.db.fact(DRILL_EXPIRES) or 0):
        log.info("drill request expired", superevent=name)
        return
    due_after_s = settings.search.priors.window_s[1] + settings.engine.grace_s
    time_s = float(round(now_s - due_after_s - _OVERDUE_S))
    sample = Sample.TRACKS if Sample.TRACKS in settings.active_samples else Sample.ALERTS
    log.info("drill", superevent=name, sample=sample.value)
    origin = name + TEST_MARK  # This makes all of it a test, whatever it contains.
    for data in drill_messages(name, time_s, seasons.at(time_s), sample):
        input_id, _ = store.inputs.add(_SOURCE, origin, data, now_s)
        read_input(context, input_id, _SOURCE, origin, data)
