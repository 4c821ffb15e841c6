"""A study's saved view in MLflow's pages: its children in order, their columns, and charts."""

import base64
import itertools
import json
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

from dmot_ray.mlflow_view.names import safe_key, study_key
from dmot_ray.report.style import QUANTITIES, has_truth, is_replay
from dmot_ray.studies.stored.means import TAILS
from dmot_ray.studies.stored.results import StoredStudy, own_metrics_of

VIEW_TAG = "mlflow.sharedViewState."
Chart = dict[str, Any]


def page_of(experiment: str, study: str | None) -> str:
    """Return the place, within MLflow's site, of an experiment's runs or of one study's view."""
    page = f"#/experiments/{experiment}/runs?workflowType=machine_learning"
    return f"{page}&viewStateShareKey={study}" if study else page


def headline_metrics(results: StoredStudy) -> list[str]:
    """Return the metrics by which a study's methods are compared first."""
    scores = ["tracks"]
    if has_truth(results):
        scores = ["ospa", "ospa2", *(["mota", "idf1"] if is_replay(results) else [])]
    return [*scores, *own_metrics_of(results), "fusing_ms", "bytes_per_step"]


def _swept_keys(results: StoredStudy) -> list[str]:
    return [safe_key(axis.partition(",")[0].strip()) for axis in results.config.sweep]


def columns(params: Sequence[str], metrics: Sequence[str]) -> dict[str, Any]:
    """Return the settings of a table of runs that shows these columns, and whole names."""
    name = "attributes.`Run Name`"
    shown = [*(f"params.`{key}`" for key in params), *(f"metrics.`{key}`" for key in metrics)]
    return {
        "selectedColumns": shown,
        "columnOrder": [name, "runDateAndNestInfo", *shown],
        "columnWidths": {name: 340, **dict.fromkeys(shown, 130)},
    }


def _line(metric: str, title: str, group: str, scale: str) -> Chart:
    return {
        "type": "LINE",
        "displayName": title,
        "metricKey": f"{group}/{metric}",
        "xAxisKey": "step",
        "scaleType": scale,
        "xAxisScaleType": scale,
        "lineSmoothness": 0,
    }


def _bar(key: str, title: str) -> Chart:
    return {"type": "BAR", "displayName": title, "metricKey": key}


def _scatter(param: str, metric: str) -> Chart:
    x, y = {"key": param, "type": "PARAM"}, {"key": metric, "type": "METRIC"}
    return {"type": "SCATTER", "xaxis": x, "yaxis": y}


def _sections(results: StoredStudy, grown: Sequence[str]) -> Iterator[tuple[str, list[Chart]]]:
    metrics = headline_metrics(results)
    own = own_metrics_of(results)
    titles = {name: each.title for name, each in (QUANTITIES | own).items()}
    if grown:
        charts = [
            (
                _line(each, titles[each], "by_nodes", "log"),
                _bar(f"exponent/{each}", "Its fitted exponent"),
            )
            for each in grown
        ]
        yield "Against nodes (the step)", list(itertools.chain(*charts))
    for key in () if grown else _swept_keys(results):
        yield f"Against {key}", [_scatter(key, metric) for metric in metrics]
    yield "Methods compared", [_bar(metric, titles[metric]) for metric in metrics]
    scores = [metric for metric in metrics if metric in ("ospa", "ospa2", *own)]
    if scores:
        yield "Minus the reference", [_bar(f"diff/{each}", f"Δ {titles[each]}") for each in scores]
        tails = [(f"{scores[0]}_{tail}", label) for tail, label in TAILS.items()]
        yield f"The tail of {titles[scores[0]]}", [_bar(f"tails/{k}", label) for k, label in tails]
    curves = ["ospa", "ospa2"] if has_truth(results) else ["tracks"]
    curves += [name for name, each in own.items() if each.curve]
    yield "Over time", [_line(metric, titles[metric], "by_step", "linear") for metric in curves]


def saved_view(
    results: StoredStudy, name: str, when: int, grown: Sequence[str], *, of_all: bool = False
) -> str:
    """Return the value of the experiment's tag. `grown` names the metrics that have a size chart.

    The parent shows the progress. Once the study is finished it is left out, so that all the rows
    can be chosen and compared. A view `of_all` has the children of every study in the experiment.
    """
    sections, charts = list[dict[str, Any]](), list[Chart]()
    for title, own in _sections(results, grown):
        section = f"section{len(sections)}"
        sections.append({"uuid": section, "name": title, "display": True, "columns": 2})
        place = {"metricSectionId": section, "runsCountToCompare": 100}
        charts += [{**chart, **place, "uuid": f"{section}-{n}"} for n, chart in enumerate(own)]
    chosen = f"tags.`dmot.study` = '{study_key(results)}'"
    chosen += " and tags.`dmot.key` != 'study'" * results.finished
    counts = ["runs"] if results.finished else ["progress", "runs"]
    state = {
        "searchFilter": "tags.`dmot.key` != 'study'" if of_all else chosen,
        "orderByKey": "tags.`dmot.order`",  # Any order but that of time also unfolds the children.
        "orderByAsc": True,
        **columns(_swept_keys(results), [*counts, *headline_metrics(results)]),
        "runsHiddenMode": "SHOW_ALL",
        "compareRunCharts": charts,
        "compareRunSections": sections,
        "isAccordionReordered": True,
    }
    packed = base64.b64encode(zlib.compress(json.dumps(state).encode())).decode()
    return json.dumps({"name": name, "createdAt": when, "state": f"deflate;{packed}"})
