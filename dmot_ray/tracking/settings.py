"""The settings of the LMB filter."""

from typing import NamedTuple

LEARNT_FIGURES = (
    "acceleration_factor",
    "detection_probability",
    "clutter_rate",
    "noise_std",
    "range_rate_std",
    "azimuth_std_deg",
    "elevation_std_deg",
)
"""What `learn` can find: a factor on `acceleration_std`, and some keys of each sensor."""


class LmbSettings(NamedTuple):
    """The filter's settings; the config keys of the same names, under `tracker`, describe them."""

    survival_probability: float
    prune_existence: float
    confirm_existence: float
    association: str
    max_hypotheses: int
    exact_limit: int
    weak_ratio: float
    gate: float
    max_components: int
    prune_component: float
    merge_distance: float
    birth_rate: float
    birth_existence: float
    birth_points: tuple[tuple[float, ...], ...]
    birth_position_std: float
    birth_speed_std: float
    vertical_share: float
    end_outside_view: bool
    detection_outside_view: float
    max_position_std: float | None
    miss_length: float | None
    bias_std: float
    azimuth_bias_std_deg: float
    central_birth: bool
    learn: bool | tuple[str, ...] = False
    fixed_sources: bool = True

    def learns(self, what: str) -> bool:
        """Say whether `motion`, `detection`, `clutter` or `noise` is learnt."""
        return self.learn if isinstance(self.learn, bool) else what in self.learn
