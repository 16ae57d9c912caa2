"""Takes new sinks and secrets into a running daemon."""

from contextlib import ExitStack

from gwnu.service.logs import log
from gwnu.service.workers.base import Context, Worker
from gwnu.service.workers.sink import SinkWorker
from gwnu.service.workers.source import SourceWorker
from gwnu.settings.daemon import Settings


def use_settings(context: Context, running: Settings, new: Settings) -> Settings:
    """Returns the settings now in force. If any new part is unusable, nothing changes."""
    context.redact.learn(new)
    # As JSON every secret looks the same, so these differ in their secrets at most.
    sources = {source.model_dump_json(): source for source in new.sources}
    renewed = [sources.get(source.model_dump_json(), source) for source in running.sources]
    in_force = running.model_copy(update={"sinks": new.sinks, "sources": tuple(renewed)})
    new_sinks = [sink for sink in new.sinks if sink not in running.sinks]
    new_sources = [source for source in renewed if source not in running.sources]
    old: list[Worker] = [
        worker
        for worker in context.workers
        if (isinstance(worker, SinkWorker) and worker.settings not in new.sinks)
        or (isinstance(worker, SourceWorker) and worker.label in (s.name for s in new_sources))
    ]
    started: list[Worker] = []
    with ExitStack() as on_failure:
        for sink in new_sinks:
            started.append(SinkWorker(context, sink, [w for w in old if isinstance(w, SinkWorker)]))
            on_failure.callback(started[-1].close)
        for source in new_sources:
            started.append(SourceWorker(context, source))
            on_failure.callback(started[-1].close)
        with context.store.db.transaction():
            log_renamed(context.engine.publisher.use_sinks(new.sinks))
            for worker in old:
                worker.retire()
        on_failure.pop_all()
    for worker in started:
        worker.start()
    context.workers[:] = [*started, *(worker for worker in context.workers if worker not in old)]
    context.wake("sink")
    log.info(
        "reloaded",
        sinks=" ".join(sink.name for sink in new.sinks),
        changed=", ".join(worker.name for worker in started) or None,
    )
    if waiting := [name for name, value in new if value != getattr(in_force, name)]:
        log.warning("needs a restart", settings=" ".join(waiting))
    return in_force


def log_renamed(renamed: dict[str, str]) -> None:
    for old, new in renamed.items():
        log.info("sink renamed", was=old, now=new)
