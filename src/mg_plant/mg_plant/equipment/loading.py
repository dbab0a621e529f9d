"""How far a unit's active power is towards its limits, or beyond them."""

_IDLE_SHARE = 1e-3  # of the larger limit: closer than this to a limit of zero is not beyond it


def active_loading(kw: float, p_min_kw: float, p_max_kw: float, rating_kw: float) -> float:
    """Returns a unit's P over its limit in that direction, so that 1 means at the limit.

    In a direction in which it may give nothing, that is 1 + |P| over its other limit. `rating_kw`
    stands in only if both are zero, since it may describe the stiffness of a far larger grid.
    """
    limit_kw = p_max_kw if kw > 0 else -p_min_kw
    if limit_kw > 0:
        return abs(kw) / limit_kw
    share = abs(kw) / (max(p_max_kw, -p_min_kw) or rating_kw)
    return 1.0 + share if share > _IDLE_SHARE else 0.0
