"""Run any preset or config: `ray job submit --working-dir . -- python jobs/monte_carlo.py ...`."""

import argparse

import dmot_ray

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("config", nargs="?", default="hetero-35", help="a preset or a YAML file")
parser.add_argument("--out", help="a folder that outlives the job, or a URI")
parser.add_argument("--runs", type=int)
parser.add_argument("--seed", type=int)
parser.add_argument("--data", dest="data.path", metavar="PATH")
parser.add_argument("--detections", dest="detections.path", metavar="PATH")

if __name__ == "__main__":
    given = {key: value for key, value in vars(parser.parse_args()).items() if value is not None}
    config, out = given.pop("config"), given.pop("out", None)
    results = dmot_ray.run_study(config, given, out=out)
    print(dmot_ray.results_table(results))
