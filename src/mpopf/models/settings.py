"""How a problem is to be solved. The methods read this, and not the study."""

from dataclasses import dataclass

from mpopf.case.study import Areas, Study


@dataclass(frozen=True)
class Settings:
    """Those without a comment are the study's keys of the same names."""

    gap: float
    ac_tolerance: float
    solver: str
    subproblem_solver: str
    areas: Areas
    soft: bool  # without a schedule within the limits, the one of least violation is wanted
    model_is_named: bool  # by the user, so that no method may change to another
    max_iterations: int | None
    rho: float | None
    penalty: str
    stop: str
    tunes_admm: bool  # the user has named one of the last three

    @classmethod
    def of(cls, study: Study) -> "Settings":
        return cls(
            study.gap,
            study.ac_tolerance,
            study.solver,
            study.subproblem_solver,
            study.areas,
            study.limits == "soft",
            study.names("model"),
            study.max_iterations,
            study.rho,
            study.penalty,
            study.stop,
            any(map(study.names, ("rho", "penalty", "stop"))),
        )
