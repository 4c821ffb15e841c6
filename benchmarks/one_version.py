"""Times work in whichever version of the package is on the path, for `first_release.py`.

Each line of standard input is a request in JSON, and is answered by one line.
"""

import json
import sys
import time

from dmot_ray import load_config
from dmot_ray.garbage import collect_less_often
from dmot_ray.simulation.coordinator import Coordinator, InlineHosts  # type: ignore[attr-defined]
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.warmup import compile_kernels

collect_less_often()  # As every process of a study does.
coordinator = Coordinator(InlineHosts())
for line in sys.stdin:
    preset, settings, run = json.loads(line)
    experiment = Experiment.of([(0, load_config(preset, {**settings, "keep_runs": 0}))])
    began = time.perf_counter()
    if run is None:
        compile_kernels(experiment)
    blocks = [] if run is None else coordinator.run(experiment, run)["steps"]
    answer = {
        "seconds": time.perf_counter() - began,
        "fusing_ms": {block["method"]: block["fusing_ms"].mean() for block in blocks},
        "errors": {b["method"]: [b["ospa"].tolist(), b["ospa2"].tolist()] for b in blocks},
    }
    print(json.dumps(answer), flush=True)
