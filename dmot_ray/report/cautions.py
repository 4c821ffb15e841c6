"""The warnings of a study: those from before it ran, and those that its results give."""

from collections.abc import Iterator

import polars as pl

from dmot_ray.config.keys import dotted_items
from dmot_ray.methods import METHODS
from dmot_ray.report.style import is_replay
from dmot_ray.studies.planning.cautions import ALONE, Caution, caution_line
from dmot_ray.studies.stored.results import StoredStudy, fitted_at
from dmot_ray.studies.stored.tables import with_every_metric

_AT_THE_CUTOFF = 0.99
_LITTLE = 0.3


def cautions(results: StoredStudy) -> list[str]:
    """Return a line for each reason why a study's figures may mean nothing."""
    foreseen = [Caution(**each) for each in results.manifest.get("warnings", ())]
    found = [*foreseen]
    for about, text, points in _of_results(results) if len(results.summary) else ():
        explained = {point for each in foreseen if each.about == about for point in each.points}
        found.append(Caution(about, text, sorted(set(points) - explained)))
    return [caution_line(each, results.manifest["points"]) for each in found if each.points]


def _imprecise(results: StoredStudy) -> Iterator[Caution]:
    """Yield a caution for each metric whose intervals have stayed wider than `precision` asks."""
    wanted = results.config.precision if results.finished else {}
    means = results.means() if wanted else pl.DataFrame()
    for metric, half_width in wanted.items():
        is_narrow = (pl.col(f"{metric}_ci95") <= half_width).fill_null(False)
        wide = means.filter(pl.col(metric).is_not_null() & ~is_narrow)
        text = f"an interval of {metric} is wider than the precision of {half_width:g}. Raise runs."
        yield Caution("precision", text, wide["point"].to_list())
        if not means[metric].count():
            text = f"no method has {metric}, so its precision has decided nothing."
            yield Caution("precision", text, means["point"].to_list())


def _of_results(results: StoredStudy) -> Iterator[Caution]:
    means = results.summary.group_by("point", "method").agg(
        pl.col("tracks", "delivered_bytes").mean()
    )

    def where(holds: pl.Expr, rows: pl.DataFrame = means) -> list[int]:
        points = rows.group_by("point").agg(holds=holds.fill_null(False).all())
        return points.filter("holds")["point"].to_list()

    yield from _imprecise(results)
    silent = where(pl.col("tracks") == 0)
    yield Caution(
        "tracks",
        "nothing was tracked, by any method. Check that the sensors see the objects, and that dt "
        "and the tracker's settings suit their speeds.",
        silent,
    )
    yield Caution(
        "tracks",
        "next to nothing was tracked: every method's error is about the cut-off. Check the units, "
        "and metrics.cutoff against the sensors' noise.",
        [point for point in _lost(results) if point not in silent],
    )
    if results.config.node_count > 1 or is_replay(results):
        alone = [name for name, method in METHODS.items() if not method.distributed]
        fusing = means.filter(~pl.col("method").is_in(alone))
        unheard = where(pl.col("delivered_bytes") == 0, fusing)
        yield Caution("messages", f"no message reached a fusing node, {ALONE}.", unheard)
        yield from _starved(results)


def _starved(results: StoredStudy) -> Iterator[Caution]:
    """Yield a caution for each method whose messages mostly find no room, or do not arrive."""
    columns = ("refused_bytes", "transmitted_bytes", "bytes_per_step", "delivered_bytes")
    nodes = results.table("timing").group_by("point").agg(pl.col("nodes").max())
    means = (
        with_every_metric(results.summary)
        .group_by("method", "point")
        .agg(pl.col(*columns, "airtime", "delivery").mean())
        .join(nodes, on="point", how="left")
    )
    has_radio = pl.col("airtime").is_not_null()
    measured = [point for each in results.manifest.get("links", ()) for point in each["points"]]
    is_refused = pl.col("refused_bytes") > pl.col("transmitted_bytes")
    one_nodes = pl.col("bytes_per_step") / pl.col("nodes")
    is_unheard = (pl.col("nodes") > 1) & (pl.col("delivered_bytes") < _LITTLE * one_nodes)
    is_lost = (pl.col("delivery") < _LITTLE) | is_unheard
    causes = {
        "no link has room for most of its bytes. Raise network.byte_budget.": is_refused
        & ~has_radio,
        "most of its packets are dropped or lost, or few messages arrive whole. Raise "
        "network.radio.bitrate, or send less: see network.relay, hop_limit and fusion.send.": (
            has_radio & (is_refused | is_lost)
        ),
        "the links of network.table lose most of its messages.": (
            is_unheard & pl.col("point").is_in(measured) & ~has_radio & ~is_refused
        ),
    }
    for cause, holds in causes.items():
        starved = means.filter(holds).group_by("method").agg(pl.col("point").sort())
        alike = (
            starved.group_by("point")
            .agg(pl.col("method").sort())
            .sort(pl.col("method").list.first())
        )
        for points, methods in alike.iter_rows():
            subject = (
                f"{methods[0]} gets" if len(methods) == 1 else f"each of {', '.join(methods)} gets"
            )
            yield Caution("room", f"{subject} little through: {cause}", points)


def _lost(results: StoredStudy) -> Iterator[int]:
    """Yield the points where every method is within 1% of the cut-off while there are objects."""
    curves = results.table("curves").filter(pl.col("objects") > 0)
    errors = curves.group_by("point", "method").agg(pl.col("ospa").mean())
    for point, best in errors.group_by("point").agg(pl.col("ospa").min()).iter_rows():
        if best >= _AT_THE_CUTOFF * _cutoff(results, point) > 0:
            yield point


def _cutoff(results: StoredStudy, point: int) -> float:
    swept = dict(dotted_items(results.manifest["points"][point]))
    given = swept.get("metrics.cutoff", results.config.metrics.cutoff)
    fitted = fitted_at(results, point).get("metrics.cutoff", 0)
    return float(given if given and given != "auto" else fitted)
