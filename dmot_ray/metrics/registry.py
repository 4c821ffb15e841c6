"""Every column of scores and costs: what it is called, which way is better, and what works it out.

A built-in metric is a function in this package, and one line of `METRICS`. It then reaches the
tables, the report, MLflow and `tune`. Functions are named and not imported, so that a config loads
no kernel.
"""

from typing import Literal, NamedTuple

Scope = Literal["step", "total", "run", "nodes"]
"""What a value is of. `step`: of a node at a step, and a run has their mean. `total`: the same,
and a run has their sum. `run`: of a node's whole run. `nodes`: of all fusing nodes at a step."""
Better = Literal["lower", "higher"] | None


class Quantity(NamedTuple):
    """What is known of a column.

    Attributes:
        label: In tables and charts.
        unit: Follows the label.
        digits: The decimals to show.
        better: Which way, if either.
        scope: What a value is of.
        function: As `module:name` in this package. It takes a `NodeRun`, and returns the values of
            its metrics by name. What the simulator measures itself has none.
        merge: For the scope `nodes`, the function that makes (steps,) values of the nodes' parts.
        needs_truth: Whether it is undefined without.
        curve: Whether its means over time are kept.
        pool: For the scope `nodes`, any function that makes one part of a region's parts.
    """

    label: str
    unit: str = ""
    digits: int = 2
    better: Better = None
    scope: Scope = "step"
    function: str = ""
    merge: str = ""
    needs_truth: bool = True
    curve: bool = False
    pool: str = ""

    @property
    def title(self) -> str:
        """The label with its unit."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def sign(self) -> int:
        """That of a change for the better, or 0."""
        return {"lower": -1, "higher": 1, None: 0}[self.better]


_OSPA = "ospa:ospa_scores"
_COUNTS = "counts:count_scores"
_SHARES = "identity:identity_scores"
_PATHS = "trajectories:trajectory_scores"
_BYTES = "bytes/step"

METRICS = {
    "ospa": Quantity("OSPA", "m", 2, "lower", "step", _OSPA, curve=True),
    "ospa_localisation": Quantity("OSPA localisation", "m", 2, "lower", "step", _OSPA),
    "ospa_cardinality": Quantity("OSPA cardinality", "m", 2, "lower", "step", _OSPA),
    "ospa2": Quantity("OSPA(2)", "m", 2, "lower", "step", _OSPA, curve=True),
    "ospa2_localisation": Quantity("OSPA(2) localisation", "m", 2, "lower", "step", _OSPA),
    "ospa2_cardinality": Quantity("OSPA(2) cardinality", "m", 2, "lower", "step", _OSPA),
    "gospa": Quantity("GOSPA", "m", 1, "lower", "step", _OSPA),
    "cardinality_error": Quantity(
        "Cardinality error", "objects", 2, "lower", "step", _COUNTS, curve=True
    ),
    "label_switches": Quantity("Label switches", "per run", 1, "lower", "total", _OSPA),
    "fragmentations": Quantity("Fragmentations", "per run", 1, "lower", "total", _OSPA),
    "objects": Quantity("True objects", "", 1, None, "step", _COUNTS, curve=True),
    "tracks": Quantity(
        "Cardinality", "objects", 1, None, "step", _COUNTS, needs_truth=False, curve=True
    ),
    "label_agreement": Quantity(
        "Label agreement",
        "share",
        3,
        "higher",
        "nodes",
        "agreement:given_labels",
        merge="agreement:label_agreement",
        pool="agreement:pooled_labels",
        curve=True,
    ),
    "fusing_ms": Quantity("Fusing time", "ms", 3, "lower", curve=True),
    "filter_ms": Quantity("Filtering time", "ms", 3, "lower"),
    "bytes_per_step": Quantity("Sent", _BYTES, 0, "lower"),
    "delivered_bytes": Quantity("Delivered to a node", _BYTES, 0, "lower", curve=True),
    "formula_bytes_estimates": Quantity("Formula: states", "", 0),
    "formula_bytes_estimates_and_covariances": Quantity("Formula: with covariances", "", 0),
    "formula_bytes_lmb_density": Quantity("Formula: LMB densities", "", 0),
    "mota": Quantity("MOTA", "", 3, "higher", "run", _SHARES),
    "idf1": Quantity("IDF1", "", 3, "higher", "run", _SHARES),
    "hota": Quantity("HOTA", "", 3, "higher", "run", _SHARES),
    "anees": Quantity("ANEES", "", 2, None, "step", "consistency:anees_scores"),
    "transmitted_bytes": Quantity("Sent, with relays", _BYTES, 0, "lower"),
    "refused_bytes": Quantity("Refused by full links", _BYTES, 0, "lower"),
    "airtime": Quantity("Airtime", "share", 3, "lower", "run"),
    "delivery": Quantity("Delivery", "share", 3, "higher", "run"),
    "latency_s": Quantity("Latency", "s", 3, "lower", "run"),
    "tgospa": Quantity("T-GOSPA", "m", 2, "lower", "run", _PATHS),
    "tgospa_localisation": Quantity("T-GOSPA localisation", "m", 2, "lower", "run", _PATHS),
    "tgospa_missed": Quantity("T-GOSPA missed", "m", 2, "lower", "run", _PATHS),
    "tgospa_false": Quantity("T-GOSPA false", "m", 2, "lower", "run", _PATHS),
    "tgospa_switches": Quantity("T-GOSPA switches", "m", 2, "lower", "run", _PATHS),
}
"""In the order of the tables' columns. A new one goes last, and is empty in older folders."""
SCORES = {name: each for name, each in METRICS.items() if each.function}
"""Those that judge the tracks."""
TGOSPA = tuple(name for name, each in METRICS.items() if each.function == _PATHS)
"""Those that need `metrics.switch_cost`."""
TIMES = ("fusing_ms", "filter_ms")
"""Those that depend on the machine."""
KEY_COLUMNS = ("point", "method", "run", "step", "node")
"""What comes before the metrics in a table."""
