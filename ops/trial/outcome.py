"""What a simulation came to, in figures."""

from typing import NamedTuple

import numpy as np

from ...engine.kernels.arrays import Flags, Floats
from .simulation import Simulation

SHORT_SECONDS = 3_600
LARGE_GPUS = 16


class Figures(NamedTuple):
    """Of some of the jobs. Waits are in seconds, and None if there is no such job."""

    jobs: int
    mean_wait: float | None
    p95_wait: float | None
    longest_wait: float | None
    still_waiting: int
    preemptions: int
    lost_gpu_hours: float


class Outcome:
    def __init__(self, simulation: Simulation) -> None:
        setting = simulation.setting
        self.waits: Floats = np.array(simulation.waited)
        gpus = np.array([task.gpus for task in setting.tasks]) / setting.scale
        durations = np.array([task.duration for task in setting.tasks])
        self._lost, self._stops = np.array(simulation.lost) * gpus / 3600, np.array(simulation.stops)
        self._is_waiting = np.isin(np.arange(len(gpus)), simulation.still_waiting)
        self.gpu_hours = float(gpus @ durations) / 3600

        self.all = self._figures(gpus > 0)
        self.short, self.large = self._figures(durations <= SHORT_SECONDS), self._figures(gpus >= LARGE_GPUS)
        names, team = np.unique([task.bid[0] for task in setting.tasks], return_inverse=True)
        self.teams = {str(name): self._figures(team == index) for index, name in enumerate(names)}

        steps = np.array(simulation.steps, float).T
        self.times: Floats = steps[0]
        """Of the steps. Each but the last has a value in the three below."""
        self.busy, self.demand, self.supply = steps[1:4, :-1] / setting.scale
        self.lost_so_far: Floats = steps[4] / setting.scale / 3600
        spans = np.diff(self.times)
        # Jobs go on running on chips that an outage has taken out of the supply.
        supply, busy = np.maximum(self.supply, self.busy), float(self.busy @ spans)
        self.utilisation = busy / (float(np.minimum(self.demand, supply) @ spans) or 1)
        self.occupancy = busy / (float(supply @ spans) or 1)

    def document(self) -> dict[str, object]:
        return self.all._asdict() | {
            "utilisation": self.utilisation,
            "occupancy": self.occupancy,
            "short_jobs": self.short._asdict(),
            "large_jobs": self.large._asdict(),
            "teams": {team: figures._asdict() for team, figures in self.teams.items()},
        }

    def _figures(self, chosen: Flags) -> Figures:
        if not len(waits := self.waits[chosen]):
            return Figures(0, None, None, None, 0, 0, 0.0)
        return Figures(
            len(waits),
            float(waits.mean()),
            float(np.percentile(waits, 95)),
            float(waits.max()),
            int(self._is_waiting[chosen].sum()),
            int(self._stops[chosen].sum()),
            float(self._lost[chosen].sum()),
        )
