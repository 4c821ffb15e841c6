"""Monte Carlo studies of distributed multi-object tracking, on Ray actors, logged to MLflow.

The names in `__all__`, and those of `dmot_ray.testing` and `dmot_ray.stonesoup`, are the public
interface. Each is imported when it is first used, so that `import dmot_ray` costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

if TYPE_CHECKING:
    from dmot_ray.algorithms.base import NodeAlgorithm
    from dmot_ray.algorithms.density.matching import match_labels
    from dmot_ray.api.cluster import (
        fetch_job,
        job_logs,
        list_jobs,
        stop_job,
        submit_study,
        wait_for_job,
    )
    from dmot_ray.api.data import import_trajectories
    from dmot_ray.api.exporting import export
    from dmot_ray.api.files import fuse, score
    from dmot_ray.api.live import LiveTracker
    from dmot_ray.api.previews import preview
    from dmot_ray.api.reports import results_table, write_report
    from dmot_ray.api.rescoring import rescore
    from dmot_ray.api.results import Comparison, Results
    from dmot_ray.api.stepping import NodeStep, Simulation, Step
    from dmot_ray.api.studies import IncompleteStudyError, describe_study, run_study, sync_mlflow
    from dmot_ray.api.tuning import tune
    from dmot_ray.api.ui import serve_ui
    from dmot_ray.config.loading import config_yaml, list_presets, load_config
    from dmot_ray.config.reference import config_schema
    from dmot_ray.config.study import Config
    from dmot_ray.errors import InputError, StudyError
    from dmot_ray.fusion.base import Clusterer, Fuser
    from dmot_ray.metrics.base import Metric
    from dmot_ray.metrics.node_run import NodeRun
    from dmot_ray.models.estimates import Estimates, Inbox
    from dmot_ray.models.messages import Addressed, Air, Message, Received
    from dmot_ray.models.motion import MotionModel
    from dmot_ray.models.scans import Scan
    from dmot_ray.models.sensors import Sensor, SensorModel
    from dmot_ray.models.views import View
    from dmot_ray.report.preview import Preview
    from dmot_ray.runtime.jobs import Job
    from dmot_ray.studies.stored.tuning import Tuning
    from dmot_ray.tracking.base import Tracker
    from dmot_ray.tracking.density import Bernoullis, Density
    from dmot_ray.tracking.lmb import LmbFilter
    from dmot_ray.tracking.multi_sensor import MultiSensorLmb

_MODULES = {
    "algorithms.base": "NodeAlgorithm",
    "algorithms.density.matching": "match_labels",
    "api.cluster": "fetch_job job_logs list_jobs stop_job submit_study wait_for_job",
    "api.data": "import_trajectories",
    "api.files": "fuse score",
    "api.exporting": "export",
    "api.live": "LiveTracker",
    "api.previews": "preview",
    "api.stepping": "NodeStep Simulation Step",
    "report.preview": "Preview",
    "api.reports": "results_table write_report",
    "api.studies": "IncompleteStudyError describe_study run_study sync_mlflow",
    "api.tuning": "tune",
    "studies.stored.tuning": "Tuning",
    "api.ui": "serve_ui",
    "config.loading": "config_yaml list_presets load_config",
    "config.reference": "config_schema",
    "config.study": "Config",
    "errors": "InputError StudyError",
    "fusion.base": "Clusterer Fuser",
    "metrics.base": "Metric",
    "metrics.node_run": "NodeRun",
    "models.estimates": "Estimates Inbox",
    "models.messages": "Addressed Air Message Received",
    "models.motion": "MotionModel",
    "models.scans": "Scan",
    "models.sensors": "Sensor SensorModel",
    "models.views": "View",
    "runtime.jobs": "Job",
    "api.results": "Comparison Results",
    "api.rescoring": "rescore",
    "tracking.base": "Tracker",
    "tracking.density": "Bernoullis Density",
    "tracking.lmb": "LmbFilter",
    "tracking.multi_sensor": "MultiSensorLmb",
}

__all__ = [
    "Addressed",
    "Air",
    "Bernoullis",
    "Clusterer",
    "Comparison",
    "Config",
    "Density",
    "Estimates",
    "Fuser",
    "Inbox",
    "IncompleteStudyError",
    "InputError",
    "Job",
    "LiveTracker",
    "LmbFilter",
    "Message",
    "Metric",
    "MotionModel",
    "MultiSensorLmb",
    "NodeAlgorithm",
    "NodeRun",
    "NodeStep",
    "Preview",
    "Received",
    "Results",
    "Scan",
    "Sensor",
    "SensorModel",
    "Simulation",
    "Step",
    "StudyError",
    "Tracker",
    "Tuning",
    "View",
    "config_schema",
    "config_yaml",
    "describe_study",
    "export",
    "fetch_job",
    "fuse",
    "import_trajectories",
    "job_logs",
    "list_jobs",
    "list_presets",
    "load_config",
    "match_labels",
    "preview",
    "rescore",
    "results_table",
    "run_study",
    "score",
    "serve_ui",
    "stop_job",
    "submit_study",
    "sync_mlflow",
    "tune",
    "wait_for_job",
    "write_report",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
