"""What a verdict on a steerable table holds beside its measurements."""

from dataclasses import dataclass

from hwbeam.lab.verification.steering_range import SteeringRequest
from hwbeam.lab.verification.steering_survey import RangeSurvey
from hwbeam.targets.table.image import Table


@dataclass(frozen=True, eq=False)
class SteeringCheck:
    requests: tuple[SteeringRequest, ...]
    modelled: Table  # one beam for each request
    is_computed: bool  # by a controller. Otherwise the host applied the model's codes
    survey: RangeSurvey | None  # where there are limits to keep over the whole range

    @property
    def passed(self) -> bool:
        return not (self.survey and self.survey.missed)
