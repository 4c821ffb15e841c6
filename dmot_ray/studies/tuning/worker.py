"""The actor in which Ray Tune has a job of a search done."""

import pickle
from typing import Any

from ray import tune

from dmot_ray.garbage import collect_less_often
from dmot_ray.runtime.shipping import Shipment


class Parcel:
    """Pickled work, or its outcome. Tune neither looks into it nor copies it."""

    def __init__(self, content: bytes) -> None:
        self.content = content

    def __deepcopy__(self, _: object) -> "Parcel":
        return self

    def __repr__(self) -> str:
        return "parcel"


class Worker(tune.Trainable):
    """Scores one setting in its only step."""

    def setup(self, config: dict[str, Any], shipment: Shipment) -> None:  # type: ignore[override]
        """Make the plug-ins importable."""
        collect_less_often()
        shipment.install()
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Go on to another job."""
        self._work: Parcel = new_config["work"]
        return True

    def step(self) -> dict[str, Any]:
        """Do the job."""
        from dmot_ray.studies.tuning.scoring import score

        outcome = score(pickle.loads(self._work.content))
        return {"outcome": Parcel(pickle.dumps(outcome)), "done": True}
