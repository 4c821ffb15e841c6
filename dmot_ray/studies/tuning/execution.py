"""Running a planned tuning into its folder."""

import contextlib

from dmot_ray.config.loading import config_yaml
from dmot_ray.errors import StudyError
from dmot_ray.metrics.registry import METRICS
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.executor import Executor
from dmot_ray.studies.stored.journal import Journal
from dmot_ray.studies.stored.tables import values_label
from dmot_ray.studies.stored.tuning import best_of
from dmot_ray.studies.tuning.candidates import Candidates
from dmot_ray.studies.tuning.search import Search
from dmot_ray.studies.tuning.writer import TuningWriter


def execute_tuning(plan: Plan, folder: Folder, address: str | None, terminal: Terminal) -> None:
    """Do what the folder lacks, and write `best.yaml`."""
    candidates = Candidates(plan)
    writer = TuningWriter(folder, plan, candidates)
    journal = Journal(folder, METRICS | plan.own_metrics)
    search = Search(plan, candidates, writer, journal, terminal.say)
    executor = Executor(search, address, terminal)
    if writer.trials:
        terminal.say(f"Resuming: {len(writer.trials)} of {candidates.tune.trials} trials are done.")
    with terminal.bar("Tuning", "runs") as search.progress, executor.connected():
        search.show_progress()
        writer.begin()
        try:
            executor.run(journal)
        finally:
            with contextlib.suppress(StudyError):  # The journal has it all.
                writer.save()
    best = best_of(list(writer.trials.values())).values
    changed = " ".join(values_label(best).split()) or "nothing"
    text = f"# dmot tune has set: {changed}\n{config_yaml(candidates.config(best))}"
    folder.write("best.yaml", text.encode())
    writer.save("complete")
