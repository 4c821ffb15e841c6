"""Fill the kernel cache for every model and method."""

from dmot_ray import load_config
from dmot_ray.config.fusion import METHODS
from dmot_ray.simulation.experiment import Experiment
from dmot_ray.simulation.warmup import compile_kernels

settings = {
    "fusion.methods": list(METHODS),
    "network.loss": 0.1,
    "sensors.0.tracker": {"motion": "constant-turn", "association": "murty"},
    "sensors.2.tracker": {"association": "belief-propagation", "miss_length": 2},
}
print("Compiling the kernels, if they are not in the cache.", flush=True)
compile_kernels(Experiment.of([(0, load_config("quickstart", settings))]))
