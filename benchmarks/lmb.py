"""One LMB step against the Rust package, with the same models, births, caps and pruning.

The peer has fixed birth places only, so ours uses `birth_points`: the objects start from four.
Neither merges Gaussians, which is the peer's default.
"""

import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import Row, medians, thread_counts
from dmot_ray import Config, Estimates, load_config
from dmot_ray.filters import make_motion, make_tracker
from dmot_ray.metrics.intervals import half_widths
from dmot_ray.metrics.node_run import Referee
from dmot_ray.metrics.ospa import ospa_scores
from dmot_ray.models.history import History
from dmot_ray.models.streams import StreamKey
from dmot_ray.numerics.types import Floats
from dmot_ray.scenario.layout import lay_out
from dmot_ray.scenario.scans import generate_scans

PLACES = [[-400.0, -400.0], [400.0, -400.0], [-400.0, 400.0], [400.0, 400.0]]
_THREADS = ("RAYON_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
STEPS, _SEEDS = 100, 20


def make_truth(objects: int, seed: int) -> History:
    """Return objects that start from the four places, two steps apart."""
    rng = np.random.default_rng(seed)
    headings = rng.uniform(0, 2 * np.pi, objects)
    velocities = rng.uniform(3, 6, (objects, 1)) * np.column_stack(
        [np.cos(headings), np.sin(headings)]
    )
    batches = []
    for step in range(STEPS):
        ages = step - 1 - 2 * (np.arange(objects) // 4)
        states = np.empty((objects, 4))
        states[:, ::2] = np.resize(PLACES, (objects, 2)) + ages[:, None] * velocities
        states[:, 1::2] = velocities
        batches.append(Estimates(np.flatnonzero(ages >= 0), states[ages >= 0]))
    return History.of(batches)


def _peer_task(config: Config) -> dict[str, Any]:
    """Ours predicts a birth once before its first update, so the peer gets the predicted one."""
    tracker, group = config.tracker, config.sensors[0]
    motion = make_motion(tracker, config.dt)
    spread = np.diag([tracker.birth_position_std**2, tracker.birth_speed_std**2] * 2)
    return {
        "move": motion.move(np.eye(4)).T.tolist(),
        "noise": motion.noise.tolist(),
        "survival": tracker.survival_probability,
        "variance": group.noise_std**2,
        "sensor": [group.detection_probability, group.clutter_rate, np.pi * group.view.range**2],
        "births": [[x, 0.0, y, 0.0] for x, y in PLACES],
        "birth_covariance": motion.predict(np.zeros((1, 4)), spread[None])[1][0].tolist(),
        "birth_existence": tracker.birth_existence * float(tracker.survival_probability),
        "thresholds": {
            "existence": tracker.prune_existence,
            "gm_weight": tracker.prune_component,
            "max_components": tracker.max_components,
        },
        "association": tracker.association,
    }


def run_peer(
    python: Path, config: Config, scans: list[Any], rule: str | None = None
) -> tuple[float, list[Estimates]]:
    """Return the peer's seconds at its best number of threads, and its tracks.

    `rule` names its fusing filter.
    """
    command = [python, Path(__file__).with_name("rust_peer.py")]
    task = json.dumps({**_peer_task(config), "scans": scans, "rule": rule})
    answers = []
    for threads in thread_counts():
        variables = {**os.environ, **dict.fromkeys(_THREADS, str(threads))}
        answers.append(
            json.loads(subprocess.check_output(command, input=task.encode(), env=variables))
        )
    answer = min(answers, key=lambda each: each["seconds"])
    states = [np.reshape(each, (-1, 4)) for each in answer["states"]]
    return answer["seconds"], [Estimates(np.arange(len(each)), each) for each in states]


def mean_ospa(config: Config, truth: History, tracks: list[Estimates]) -> float:
    """Score a run's tracks."""
    referee = Referee(truth=truth, steps=STEPS, cutoff=config.metrics.cutoff)
    return float(ospa_scores(referee.run_of(History.of(tracks)))["ospa"].mean())


def _compare(config: Config, objects: int, seed: int, python: Path) -> tuple[float, ...]:
    """Return the ms of a step and the OSPA, the peer's and then ours."""
    config = config.model_copy(update={"seed": seed, "steps": STEPS})
    sites, truth = lay_out(config, 0), make_truth(objects, seed)
    scans = list(generate_scans(config, 0, sites, truth))

    def ours() -> list[Estimates]:
        tracker = make_tracker(config, sites[0], StreamKey())
        return [tracker.advance(step, own) for step, own in enumerate(scans)]

    seconds, theirs = run_peer(python, config, [scan.measurements.tolist() for [scan] in scans])
    errors = [mean_ospa(config, truth, each) for each in (theirs, ours())]
    return 1e3 * seconds / STEPS, errors[0], 1e3 * medians([ours], 3)[0] / STEPS, errors[1]


def paired_change(ours: Floats, theirs: Floats) -> str:
    """Return the mean difference of two errors over seeds, with its 95% interval."""
    change = ours - theirs
    return f"{change.mean():+.2f} ± {half_widths(change.std(ddof=1), np.array(len(change))):.2f} m"


def rows(python: Path) -> Iterator[Row]:
    """Yield median times and mean errors over seeds; `python` has the peer installed."""
    sensor = {"position": [0, 0], "view": {"range": 1200}, "clutter_rate": 10}
    for objects in (10, 20):
        found = {}
        for association in ("gibbs", "belief-propagation"):
            tracker = {"association": association, "birth_points": PLACES, "merge_distance": 0}
            config = load_config({"sensors": [sensor], "tracker": tracker})
            seeds = [_compare(config, objects, seed, python) for seed in range(_SEEDS)]
            found[association] = np.transpose(seeds)
        fastest = min(found, key=lambda association: np.median(found[association][0]))
        peer_ms, peer_ospa, our_ms, our_ospa = found[fastest]
        yield Row(
            f"LMB step, {objects} objects",
            f"with {fastest}: {np.median(peer_ms):.2f} ms, OSPA {peer_ospa.mean():.2f} m",
            f"{np.median(our_ms):.3f} ms, OSPA {paired_change(our_ospa, peer_ospa)}",
            f"{np.median(peer_ms / our_ms):.1f}× faster",
        )
