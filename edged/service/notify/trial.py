"""What `edged check` says of each `[[notify]]`, and its trial notice."""

import math
from collections.abc import Sequence

from edged.service.notify import wording
from edged.service.notify.courier import Courier
from edged.service.notify.targets import Target
from edged.units import describe_duration

_TOLD_OF = {"low": "every priority", "normal": "normal and high priority", "high": "high priority"}


def introduce(target: Target) -> str:
    every = target.settings.remind_every
    reminders = (
        f"a reminder every {describe_duration(every)}" if every < math.inf else "no reminders"
    )
    return f"{target.label} is told of {_TOLD_OF[target.settings.priority]}, with {reminders}."


def send_trials(targets: Sequence[Target], gateway: str, link: wording.Link) -> list[str]:
    """Return the labels of those that failed."""
    print("Sending a trial notice to each.", flush=True)
    notice, failed = wording.trial(gateway, link), []
    outcomes = Courier([(one.address, notice) for one in targets]).wait()
    for target, (_, failure) in zip(targets, outcomes, strict=True):
        print(f"  {target.label}: {f'not sent, as {failure}' if failure else 'sent'}.")
        failed += [target.label] * bool(failure)
    return failed
