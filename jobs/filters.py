"""Compare motion models, and filters that learn, and print the tables of docs/filters.md.

Every figure is of `hetero-35`. Settings are chosen with one seed, and scored with another.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

import dmot_ray

Settings = dict[str, Any]
CHOOSING, SCORING = 100, 1
GRIDS: dict[str, Settings] = {
    "constant-velocity": {"acceleration_std": [0.15, 0.3, 0.6, 1.5, 2.5, 4]},
    "constant-turn": {
        "acceleration_std": [0.2, 0.5, 1, 2],
        "turn_acceleration_std": [0.0005, 0.02, 0.05],
        "birth_turn_rate_std": [0.005, 0.1],
    },
    "imm": {"acceleration_std": [0.5, 1.2, 2, 4], "imm.quiet_share": [0.03, 0.1]},
}
OBJECTS = {"manoeuvring": {"objects.manoeuvres": {"straight": 3}}, "straight": {}}
TOLD = {"nodes": 49, "objects.acceleration_std": 2, "tracker.acceleration_std": 2}
MISTAKES: dict[str, Settings] = {
    "none": {},
    "too sure": {
        "tracker.acceleration_std": 0.3,
        "sensors.1.assumed": {"clutter_rate": 0.1, "detection_probability": 0.95, "noise_std": 5},
    },
    "too unsure": {
        "tracker.acceleration_std": 15,
        "sensors.1.assumed": {"clutter_rate": 10, "detection_probability": 0.3, "noise_std": 30},
    },
    "ghosts": {"sensors.0.ghosts": 0.5, "sensors.1.ghosts": 0.5},
    "about the radars": {
        "sensors.0.assumed": {
            **{"clutter_rate": 3, "detection_probability": 0.6},
            **{"noise_std": 2, "azimuth_std_deg": 0.3},
        }
    },
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("tables", nargs="*", default=("motion", "learning"))
parser.add_argument("--runs", type=int, default=20, help="that are scored")


def means(settings: Settings, seed: int, runs: int) -> pl.DataFrame:
    """Return the mean scores of a study."""
    given = {"fusion.methods": "ms-lmb", "placement": "inline", "seed": seed, "runs": runs}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "study")
        study = dmot_ray.run_study("hetero-35", given | settings, out=out, mlflow=False, quiet=True)
        return study.means()


def best_of(motion: str, objects: Settings) -> Settings:
    """Return the settings of a model that have the lowest OSPA."""
    sweep = {f"tracker.{key}": values for key, values in GRIDS[motion].items()}
    found = means({**objects, "tracker.motion": motion, "sweep": sweep}, CHOOSING, 3)
    return {"tracker.motion": motion, **found.sort("ospa").select(list(sweep)).row(0, named=True)}


def motion_table(runs: int) -> Iterator[str]:
    """Yield a row for each kind of object and each model."""
    yield "| objects | `motion` | `acceleration_std` | OSPA (m) | OSPA(2) (m) | a step (ms) |"
    for name, objects in OBJECTS.items():
        for motion in GRIDS:
            best = best_of(motion, objects)
            row = means(objects | best, SCORING, runs).row(0, named=True)
            scores = "{ospa:.2f} | {ospa2:.2f} | {fusing_ms:.2f}".format(**row)
            yield f"| {name} | `{motion}` | {best['tracker.acceleration_std']:g} | {scores} |"


def learning_table(runs: int) -> Iterator[str]:
    """Yield a row for each mistake, with the scores without learning and with it."""
    yield "| mistake | `ms-lmb` | with `learn` | its time | `anchored` | with `learn` |"
    both = {"fusion.methods": "ms-lmb,anchored", "sweep": {"tracker.learn": [False, True]}}
    for name, mistake in MISTAKES.items():
        found = means(TOLD | mistake | both, SCORING, runs).sort("point")
        centre, anchored = (
            [f"{a:.1f} / {b:.1f}" for a, b in found.filter(method=m)["ospa", "ospa2"].rows()]
            for m in ("ms-lmb", "anchored")
        )
        without, learning = found.filter(method="ms-lmb")["fusing_ms"]
        yield f"| {' | '.join([name, *centre, f'{learning / without:.2f}×', *anchored])} |"


if __name__ == "__main__":
    arguments = parser.parse_args()
    for table in arguments.tables:
        for line in {"motion": motion_table, "learning": learning_table}[table](arguments.runs):
            print(line, flush=True)
