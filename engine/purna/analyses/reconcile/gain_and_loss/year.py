"""All that the steps over the two censuses share. It travels to a cluster's workers."""

from dataclasses import dataclass

from purna.analyses.reconcile.gain_and_loss.causes import Ways
from purna.analyses.reconcile.gain_and_loss.entries import Recorder
from purna.analyses.reconcile.gain_and_loss.variants import Benefits, Variant
from purna.runs.job import Job
from purna.runs.matching import Matches, ToOldRows


@dataclass(frozen=True)
class YearEnd:
    whole: Benefits
    long_term: Benefits | None  # if the plan has both those and others
    amended_for: float  # the part of the period for which the new rules held
    method: str
    period: float
    ways: Ways
    recorder: Recorder
    matches: Matches
    renamed: ToOldRows  # takes the movements that are under the new ids of old members
    movements_name: str
    lists_payments: bool  # whether the movements give any amounts

    @property
    def main(self) -> Variant:
        """The variant whose two ends are the valuations, and which says who left and why."""
        return self.whole.at_end

    @property
    def opening(self) -> Job:
        return self.main.opening

    @property
    def closing(self) -> Job:
        return self.main.stages[-1]

    @property
    def variants(self) -> list[Variant]:
        return [*self.whole.variants, *(self.long_term.variants if self.long_term else [])]
