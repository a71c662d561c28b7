"""Checks of the settings that several solvers share."""

from numbers import Integral


def require_whole(least: int, **settings: object) -> None:
    """Refuse any setting that is not a whole number, `least` or more."""
    for name, value in settings.items():
        if not (isinstance(value, Integral) and int(value) >= least):
            raise ValueError(f"{name} is {value!r}, but it must be a whole number ≥ {least}.")


def require_relaxation(relaxation: float | None) -> None:
    """Refuse a relaxation at which ADMM need not converge."""
    if relaxation is not None and not 0 < relaxation < 2:
        raise ValueError(f"relaxation is {relaxation}, but it must lie between 0 and 2.")
