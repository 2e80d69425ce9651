"""What the JSON says of a steerable table: its ranges, its worst figures, and the beams that were checked."""

from typing import TYPE_CHECKING, Any

from hwbeam.targets.steering.data import UNSTATED_FREQUENCY_HZ, Steering

if TYPE_CHECKING:
    from hwbeam.lab.verification.steering_check import SteeringCheck
    from hwbeam.lab.verification.steering_range import SteeringRequest
    from hwbeam.lab.verification.steering_survey import RangeSurvey

Document = dict[str, Any]


def ranges_document(steering: Steering) -> Document:
    stored_hz = steering.frequencies_hz
    return {
        "coverage": steering.coverage,
        "theta_deg": list(steering.theta_deg),
        "frequencies_hz": [] if stored_hz == [UNSTATED_FREQUENCY_HZ] else stored_hz,
        "modes": list(steering.modes),
        "temperatures_c": steering.temperatures_c,
        "bytes": len(steering.data),
    }


def request_place(request: "SteeringRequest", steering: Steering) -> Document:
    point = request.point
    return {
        "steer_deg": request.direction.angles_deg(steering.planar),
        "frequency_hz": point.frequency_hz,
        "mode": point.mode,
        "temperature_c": point.temperature_c,
    }


def survey_document(survey: "RangeSurvey", steering: Steering) -> Document:
    worst = {
        name: {"value": one.value} | request_place(one.request, steering)
        for name, one in survey.worst.items()
    }
    requirements = [
        {
            "name": name,
            "limit": limit,
            "predicted": worst[name]["value"] if name in worst else None,
            "result": "missed" if name in survey.missed else "met",
        }
        for name, limit in survey.limits.items()
    ]
    return {
        "requests": survey.requests,
        "judge_deg": survey.judged_deg,
        "worst": worst,
        "requirements": requirements,
    }


def check_document(check: "SteeringCheck", steering: Steering, is_measured: bool) -> Document:
    facts = {"computed_by": "controller" if check.is_computed else "host", "measured": is_measured}
    checked = [request_place(one, steering) | facts for one in check.requests]
    return {"checked": checked} | (survey_document(check.survey, steering) if check.survey else {})
