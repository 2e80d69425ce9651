"""The parameters of the synthesis methods, as keywords, so that editors and type checkers know them.

The methods declare and describe them, and a test holds this list to theirs. `beams` is left out, as it also
names the beams to measure. A name that begins with y_ is for the second axis of a planar array.
"""

from typing import TypedDict


class MethodParameters(TypedDict, total=False):
    alpha: float
    axis: str
    beta: float
    broad_null_deg: float | str
    cover: str
    difference: str
    flat_deg: float
    flat_order: int
    fnbw_deg: float
    form: str
    from_deg: float
    group: int
    half_step: bool
    halves: str
    hpbw_deg: float
    kind: str
    loading: float
    loading_db: float
    m: float
    min_gain_db: float
    nbar: int
    null_weight: float
    optimize: str
    orthogonal: bool
    p: float
    pass_deg: float | str
    pass_weight: float
    power: float
    prefer: str
    psi0: float
    ripple_db: float
    shape: str
    sigma: float
    snr_db: float
    span: str
    stop_weight: float
    symmetric: bool
    taper: str
    to_deg: float
    transition_deg: float
    window: str
    y_alpha: float
    y_beta: float
    y_form: str
    y_from_deg: float
    y_hpbw_deg: float
    y_m: float
    y_method: str
    y_nbar: int
    y_p: float
    y_power: float
    y_psi0: float
    y_sidelobe_db: float
    y_sigma: float
    y_span: str
    y_to_deg: float
