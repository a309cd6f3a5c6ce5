"""One alarm's life: held while there is a sign of the fault, and cleared after enough calm."""

import numpy as np

from edged.detect.arrays import Flags, Integers, Restorable
from edged.detect.detector import Detector
from edged.detect.diagnosis import Diagnosis
from edged.detect.events import AlarmEvent, AlarmState
from edged.detect.recovery import Recovery
from edged.detect.support import WINDOW

# Calm steps needed to clear: few after a blip, more after a plunge, which leaves a fault that
# goes on no evidence, and most for a fault that is old or has come back, and may only be pausing.
_BLIP_PATIENCE, _PLUNGE_PATIENCE, _NOISE_PATIENCE, _MOST_PATIENCE = 2, 6, 15, 25
_AGE_A_STEP_OF_PATIENCE = 12
# The chance that the W of healthy streams pass for a fault that goes on. Short budgets cannot
# afford the time that this takes, so theirs is at least _HOLDING_STEPS / ARL0.
_HOLDING_CHANCE, _HOLDING_STEPS = 0.02, 20
# Below this budget, starting afresh after each false alarm would make them much rarer than stated.
_LEAST_ARL0_TO_FORGET = 600
# About how long a fault on many streams has lasted when it raises the alarm.
_WIDESPREAD_DELAY = 16


class Alarm(Restorable):
    saved = (
        "_raised_at",
        "_age",
        "_calm_steps",
        "_patience",
        "_wiped",
        "_plunged",
        "_recovery",
        "_diagnosis",
    )

    def __init__(self, detector: Detector) -> None:
        self._detector, self._bundle = detector, detector.bundle
        self._recovery = Recovery(detector.bundle, detector.w)
        self._diagnosis = Diagnosis(detector)
        self._raised_at = detector.step
        self._age = self._calm_steps = 0
        self._patience = _BLIP_PATIENCE
        self._wiped = False  # the evidence that raised the alarm may be gone
        self._plunged = np.zeros(detector.bundle.size, np.bool_)

    @property
    def named(self) -> Flags:
        return self._diagnosis.named

    def begin(self, relapse: bool) -> None:
        if relapse:
            self._wiped, self._patience = True, _MOST_PATIENCE
        self._diagnosis.begin()
        # More noise makes W come and go, unless the stream is fitted and has a lane for spread.
        # A short budget cannot afford the wait.
        patient = self._bundle.conditioning is None and self._bundle.arl0 >= _LEAST_ARL0_TO_FORGET
        if patient and self._diagnosis.causes()[0].change == "noisier":
            self._patience = max(self._patience, _NOISE_PATIENCE)
        self._freeze(spread=False)

    def event(self, state: AlarmState) -> AlarmEvent:
        return AlarmEvent(state, self._raised_at, self._diagnosis.causes())

    def advance(self) -> AlarmState | None:
        """Finish a step that the detector has taken. Return what there is to announce."""
        detector, recovery = self._detector, self._recovery
        self._age += 1
        over = self._forget_recovered()
        self._calm_steps = self._calm_steps + 1 if self._is_calm(detector.combine()) else 0
        if not self._calm_steps:
            return "updated" if self._diagnosis.revise(recovery.culprit, self._age) else None
        if not (over or self._has_waited()):
            return None
        if self._bundle.arl0 >= _LEAST_ARL0_TO_FORGET:
            detector.forget(self.named)
        return "cleared"

    def _has_waited(self) -> bool:
        earned = min(self._age // _AGE_A_STEP_OF_PATIENCE, _MOST_PATIENCE)
        if self._calm_steps < max(self._patience, earned):
            return False
        if self._calm_steps >= 2 * _MOST_PATIENCE:
            return True  # whatever its scores still show is too slight to give evidence
        # The W of a noisy stream comes and goes, so its scores must be heard out.
        if self._calm_steps < _NOISE_PATIENCE and self._recovery.scatters(self.named):
            return False
        return not self._recovery.goes_on(self.named, min(self._calm_steps, _MOST_PATIENCE))

    def _forget_recovered(self) -> bool:
        """Drop the evidence of streams that have recovered. Say whether the fault is over."""
        detector, recovery = self._detector, self._recovery
        widespread, over = recovery.widespread, False
        plunged = recovery.follow(detector.w, detector.evidence.follow_alarm())
        if plunged is not None:
            self._note_plunge(plunged)
        if recovery.due:
            recovery.acquit(detector.w, self._diagnosis.ordinary, detector.presence.interval)
            bias = detector.evidence.scorer.bias()
            recovered, over = recovery.review(bias, self.named, detector.presence.gone)
            if recovered.size and not self._is_displaced():
                detector.forget(recovered)
        self._freeze(spread=recovery.widespread and not widespread)
        return over

    def _note_plunge(self, streams: Integers) -> None:
        again = self._plunged[streams].any()
        self._patience = max(self._patience, _MOST_PATIENCE if again else _PLUNGE_PATIENCE)
        self._wiped = self._plunged[streams] = True
        self._detector.forget(streams)

    def _freeze(self, spread: bool) -> None:
        """Keep the scorer from learning the fault as normal."""
        detector, recovery = self._detector, self._recovery
        w, frozen = detector.w, detector.evidence.scorer.frozen
        accused = recovery.accuse(w, self._diagnosis.ordinary, frozen)
        frozen |= detector.evidence.displaced
        if accused is not None:
            detector.unlearn(accused)
        if spread:
            detector.unlearn(np.arange(w.size), min(self._age, WINDOW) + _WIDESPREAD_DELAY)

    def _is_calm(self, g: float) -> bool:
        if g > (self._bundle.h if self._wiped else self._detector.calm):
            return False
        suspects = self._detector.w[self.named | self._recovery.culprit]
        # Evidence that is gathered afresh is of these streams alone, and not the largest of all.
        among = suspects.size if self._wiped else self._bundle.size
        chance = max(_HOLDING_CHANCE, min(_HOLDING_STEPS / self._bundle.arl0, 0.2))
        ordinary = suspects.max() <= self._bundle.distribution.level(chance / among)
        return bool(ordinary) and not self._is_displaced()

    def _is_displaced(self) -> bool:
        detector = self._detector
        return bool(((detector.evidence.displaced & self.named) > detector.presence.gone).any())
