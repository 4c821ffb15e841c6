"""A scenario with another number of nodes, at the same density."""

import math
from typing import Any

from dmot_ray.config.loading import validate
from dmot_ray.config.sensors import SensorGroup
from dmot_ray.config.study import Config
from dmot_ray.errors import InputError

_MOST_STRETCH = 4.0  # By which a resized grid's shape may differ from the given one's.


def resized(config: Config) -> Config:
    """Return a config with its `nodes` written out as an area, sensors and objects."""
    if config.nodes is None:
        return config
    _refuse_what_cannot_grow(config)
    if (data := _with_nodes(config, config.nodes)) is None:
        near = (config.nodes + sign * gap for gap in range(1, 100) for sign in (-1, 1))
        other = next((count for count in near if count > 0 and _with_nodes(config, count)), None)
        mend = f"Take {other:,}, or lay" if other else "Lay"
        raise InputError(
            f"nodes: {config.nodes:,} do not fill a grid of about this shape. {mend} the sensors "
            "out with random, which takes any number."
        )
    return validate(Config, data, f"nodes: {config.nodes}")


def _refuse_what_cannot_grow(config: Config) -> None:
    if config.data.path or config.detections.path or config.area == "auto":
        raise InputError("nodes: recorded data has an area of its own, and cannot be resized.")
    for index, group in enumerate(config.sensors):
        if not (group.grid or group.random):
            raise InputError(
                f"nodes: resizing needs every sensor on a grid or at random, and sensors.{index} "
                "has a place of its own."
            )
    if len({group.grid.shape(*config.field.size) for group in config.sensors if group.grid}) > 1:
        raise InputError("nodes: resizing needs all grids to have the same rows and columns.")


def _with_nodes(config: Config, nodes: int) -> dict[str, Any] | None:
    """Return the resized config as plain data, unless its grids cannot have that many nodes."""
    size = config.field.size
    factor = nodes / sum(group.count(*size) for group in config.sensors)
    stretch, shape = (math.sqrt(factor),) * 2, None
    if grid := next((group.grid for group in config.sensors if group.grid), None):
        rows, columns = grid.shape(*size)
        if not (shape := _grid_shape(round(rows * columns * factor), columns / rows)):
            return None
        stretch = shape[1] / columns, shape[0] / rows  # The cells keep their size.
    if not (groups := _groups(config.sensors, shape, nodes)):
        return None
    data = config.model_dump(mode="json")
    area = data["area"]
    for axis, (low, high), times in zip(
        "xy", (config.field.x, config.field.y), stretch, strict=True
    ):
        middle, half = (low + high) / 2, (high - low) / 2 * times
        area[axis] = (middle - half, middle + half)
    objects = {**data["objects"], "count": math.ceil(round(config.objects.count * factor, 9))}
    return {**data, "nodes": None, "area": area, "objects": objects, "sensors": groups}


def _grid_shape(cells: int, aspect: float) -> tuple[int, int] | None:
    """Return the rows and columns of so many cells whose ratio is closest to `aspect`."""
    shapes = [(rows, cells // rows) for rows in range(1, cells + 1) if cells % rows == 0]
    stretches = {shape: abs(math.log(shape[1] / shape[0] / aspect)) for shape in shapes}
    best = min(shapes, key=lambda shape: round(stretches[shape], 9), default=None)
    return best if best and stretches[best] <= math.log(_MOST_STRETCH) + 1e-9 else None


def _groups(
    groups: tuple[SensorGroup, ...], shape: tuple[int, int] | None, nodes: int
) -> list[dict[str, Any]] | None:
    """Give the grids their shape, and share the other nodes among the random groups."""
    listed, left = [], nodes
    for group in groups:
        if group.grid and shape:
            changes = {"rows": shape[0], "columns": shape[1], "about": None}
            group = group.model_copy(update={"grid": group.grid.model_copy(update=changes)})
            left -= group.count(1, 1)
        listed.append(group.model_dump(mode="json"))
    weights = sum(group.random or 0 for group in groups)
    if left < 0 or (left and not weights):
        return None
    for each in (each for each in listed if each["random"]):
        weight = each["random"]
        each["random"] = round(left * weight / weights)
        left, weights = left - each["random"], weights - weight
    return [each for each in listed if each["random"] != 0]
