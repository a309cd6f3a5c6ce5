"""Whether 01/02/03 has the day, the month or the year first."""

from collections.abc import Sequence

import numpy as np

from calib.history.notes import Notes, quoted
from calib.history.options import DATE_ORDERS, HistoryOptions
from calib.history.stamps import Times
from edged.errors import InputError


def date_order(
    times: Times, options: HistoryOptions, others: Sequence[Times], notes: Notes | None
) -> int:
    """Return the index in DATE_ORDERS that the column is written in.

    With `notes`, the rows are a series, whose days follow one another if they are read rightly.
    """
    written = {
        stamp.days: text
        for stamp, text in zip(times.stamps[::-1], times.examples[::-1], strict=True)
        if stamp.days and len(set(stamp.days)) > 1
    }
    if not written:
        return 0
    if options.dates:
        order = DATE_ORDERS.index(options.dates)
        if misfits := [text for days, text in written.items() if days[order] is None]:
            raise InputError(
                f"{times.place}: {quoted(misfits[-1])} is no {options.dates} date; "
                "change --dates, or leave it out"
            )
        return order

    orders = _possible_orders(set(written))
    if not orders:
        day_first = next((text for days, text in written.items() if days[1] is None), "")
        month_first = next((text for days, text in written.items() if days[0] is None), "")
        raise InputError(
            f"{times.place}: the dates mix day-first and month-first, as in {quoted(day_first)} "
            f"and {quoted(month_first)}; export them again as year-month-day"
        )
    if 0 in orders and all(stamp.day_first for stamp in times.stamps if stamp.days in written):
        return 0
    dates = set(written)
    if len(orders) > 1:
        pooled = {s.days for other in others for s in other.stamps if s.days} | dates
        pooled = {days for days in pooled if len(set(days)) > 1}
        if shared := _possible_orders(pooled):
            orders, dates = shared, pooled
    if len({tuple(days[order] for days in written) for order in orders}) == 1:
        return orders[0]

    example = quoted(
        next(t for d, t in reversed(written.items()) if len({d[o] for o in orders}) > 1)
    )
    by_hour = len({stamp.seconds for stamp in times.stamps}) > 1
    dates |= {stamp.days for stamp in times.stamps if stamp.days}
    running = [order for order in orders if _days_follow(dates, order)]
    if notes is not None and by_hour and len(running) == 1:
        chosen = DATE_ORDERS[running[0]]
        text = f"dates such as {example} were read {chosen}, as only then do the days follow"
        notes.add(times.place, f"{text} one another; --dates changes that", kind=chosen)
        return running[0]
    raise InputError(
        f"{times.place}: the order of day and month in the date {example} is ambiguous; give "
        + " or ".join(f"--dates {DATE_ORDERS[order]}" for order in orders)
    )


def _possible_orders(dates: set[tuple[int | None, ...]]) -> list[int]:
    return [o for o in range(len(DATE_ORDERS)) if all(days[o] is not None for days in dates)]


def _days_follow(dates: set[tuple[int | None, ...]], order: int) -> bool:
    steps = np.diff(np.unique(np.array([days[order] for days in dates], float)))
    return len(steps) > 0 and bool(np.mean(steps == 1) >= 0.5)
