"""Running a planned tuning into its folder, inline or on Ray."""

from dmot_ray.config.loading import config_yaml
from dmot_ray.runtime.session import has_session, ray_session
from dmot_ray.studies.folder import Folder
from dmot_ray.studies.planning.plan import Plan
from dmot_ray.studies.progress import Terminal
from dmot_ray.studies.running.execution import compile_plan
from dmot_ray.studies.stored.tables import values_label
from dmot_ray.studies.stored.tuning import best_of
from dmot_ray.studies.tuning.candidates import Candidates
from dmot_ray.studies.tuning.journal import Journal
from dmot_ray.studies.tuning.scoring import score
from dmot_ray.studies.tuning.search import Search


def execute_tuning(plan: Plan, folder: Folder, address: str | None, terminal: Terminal) -> None:
    """Do what the folder lacks, and write `best.yaml`."""
    candidates, inline = Candidates(plan), plan.config.placement == "inline"
    if inline or not (address or has_session()):  # A cluster compiles for itself.
        with terminal.compilation():
            compile_plan(plan)
    journal = Journal(folder, plan, candidates)
    if journal.trials:
        terminal.say(
            f"Resuming: {len(journal.trials)} of {candidates.tune.trials} trials are done."
        )
    with terminal.bar("Tuning", "runs") as progress:
        search = Search(candidates, journal, terminal.say, progress)
        while inline and (found := search.next_job()):
            search.end(found[0], score(found[1]))
        if not search.done:
            from dmot_ray.studies.tuning.on_ray import run_on_ray

            with ray_session(address, plan.config.cores):
                run_on_ray(search, plan.plugins, plan.config.cores)
    best = best_of(list(journal.trials.values())).values
    changed = " ".join(values_label(best).split()) or "nothing"
    text = f"# dmot tune has set: {changed}\n{config_yaml(candidates.config(best))}"
    folder.write("best.yaml", text.encode())
    journal.save("complete")
