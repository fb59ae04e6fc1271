"""A penalty rule from outside the package: ρ starts low and grows until the copies agree."""

import mpopf
from mpopf.extend import PenaltyRule, Progress, register


class Ramp(PenaltyRule):
    def __init__(self, study: mpopf.Study) -> None:
        self.raises = 0  # attributes are saved in checkpoints

    def __call__(self, progress: Progress) -> float:
        self.event = ""
        if progress.step % 10 or progress.residuals.imbalance < 1 or self.raises == 8:
            return progress.rho
        self.raises += 1
        self.event = "ramp"  # recorded in the result's iterations
        return 2 * progress.rho


register("ramp", Ramp)
study = {"feeder": "ieee123", "penalty": "ramp", "rho": 500}
result = mpopf.solve(study, method="tadmm-local")
print(result.status, result.objective, list(result.iterations.event).count("ramp"))
