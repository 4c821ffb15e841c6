"""The results of one study or of several, with what a notebook can make of them."""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Self, overload

import polars as pl

from dmot_ray.errors import InputError
from dmot_ray.studies.stored.results import StoredStudy, folder_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Location = str | os.PathLike[str]


class Results(StoredStudy):
    """What a study stored.

    An unfinished study opens too, with the runs that it had when it was first read. Its tables
    then come with a warning. A list of folders gives their `Comparison`.

    Attributes:
        manifest: Versions, inputs, sweep points, status and failures; docs/results-folder.md.
        config: The config that reruns the study.
    """

    @overload
    def __new__(cls, location: _Location = ...) -> Self: ...  # type: ignore[overload-overlap]

    @overload
    def __new__(cls, location: "Sequence[StoredStudy | _Location]") -> "Comparison": ...  # type: ignore[misc]

    def __new__(cls, location: Any = "") -> Any:
        """Make the results of one study, or the comparison of several."""
        if isinstance(location, str | os.PathLike):
            return super().__new__(cls)
        return Comparison(location)

    def differences(self, reference: str | None = None) -> pl.DataFrame:
        """Return a row for each sweep point and method, with its differences from the reference.

        Each metric has a mean and its `_ci95`. `minus` names what was taken away, `paired` says
        whether that was done run by run, and `runs` over how many.

        Args:
            reference: A method, in place of `metrics.reference`.
        """
        return _differences([self], reference)

    def charts(self, point: int | None = None) -> dict[str, "Figure"]:
        """Return the report's charts as Matplotlib figures, by names such as `ospa-over-time`.

        Those over time are of one sweep point, counted from 0; by default the last.
        """
        from dmot_ray.report import notebook

        return notebook.charts(self, point)

    def map(self, method: str | None = None, point: int | None = None) -> "Figure":
        """Return run 0 as a Matplotlib figure; by default, of the first method and last point."""
        from dmot_ray.report import notebook

        return notebook.map_of(self, method, point)

    def _repr_html_(self) -> str:
        from dmot_ray.report import notebook

        return notebook.as_html([self])


class Comparison(Sequence[Results]):
    """Several studies. Their tables are one data frame, whose first column names the `study`."""

    def __init__(self, studies: Iterable[StoredStudy | _Location]) -> None:
        self._studies = [
            each if isinstance(each, Results) else Results(_location(each)) for each in studies
        ]
        if not self._studies:
            raise InputError("name at least one results folder.")

    def __len__(self) -> int:
        return len(self._studies)

    def __getitem__(self, index: Any) -> Any:
        return self._studies[index]

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(repr(each.location) for each in self)}>"

    def _joined(self, frame_of: Callable[[Results], pl.DataFrame]) -> pl.DataFrame:
        from dmot_ray.report.entries import study_names

        frames = [
            frame.select(pl.repeat(name, len(frame), dtype=pl.String).alias("study"), pl.all())
            for name, frame in zip(study_names(self), map(frame_of, self), strict=True)
        ]
        return pl.concat(frames, how="diagonal_relaxed")

    def table(self, name: str) -> pl.DataFrame:
        """Return a table of them all. A column that a study lacks is null in its rows."""
        return self._joined(lambda each: each.table(name))

    @property
    def summary(self) -> pl.DataFrame:
        """A row for each study, sweep point, method and run."""
        return self._joined(lambda each: each.summary)

    def means(self) -> pl.DataFrame:
        """Return the `Results.means` of them all."""
        return self._joined(Results.means)

    def differences(self, reference: str | None = None) -> pl.DataFrame:
        """Return the `Results.differences` within each study, and those from the first study."""
        return _differences(self, reference)

    def _repr_html_(self) -> str:
        from dmot_ray.report import notebook

        return notebook.as_html(self)


def _location(study: StoredStudy | _Location) -> _Location:
    return folder_of(study).given if isinstance(study, StoredStudy) else study


def _differences(studies: Sequence[StoredStudy], reference: str | None) -> pl.DataFrame:
    from dmot_ray.report.tables import StudyTables

    return StudyTables(studies, reference).difference_numbers()
