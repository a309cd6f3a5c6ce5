"""What a bundle is and what it promises, as facts and in plain words."""

import dataclasses
import math
from typing import Any

from calib.lines import Line, spelled
from calib.verdict import Finding, Trust, Verdict
from edged.detect.calibration import Bundle
from edged.units import describe_duration


def facts(bundle: Bundle) -> dict[str, Any]:
    """Return what `calib inspect --json` prints."""
    parameters = dataclasses.asdict(bundle.local)
    if bundle.global_kind == "soft-threshold":
        parameters["b"] = bundle.global_choice.b
    limit = bundle.made.get("limit")
    source, likely = None, None
    if limit:
        source = "extrapolated" if limit["extrapolated_from"] else "simulated"
    if limit and not is_fitted(bundle):
        likely = [bundle.arl0 * math.exp(z * limit["error"]) for z in (-1.96, 1.96)]
    return {
        "streams": bundle.size,
        "names": bundle.streams,
        "local": bundle.local.kind,
        "global": bundle.global_kind,
        "parameters": parameters,
        "arl0": bundle.arl0,
        "arl0_range": likely,
        "h": bundle.h,
        "h_source": source,
        "fitted": is_fitted(bundle),
        "period_s": bundle.period_s,
        "false_name_rate": bundle.false_name_rate,
        "seed": bundle.seed,
    }


def is_fitted(bundle: Bundle) -> bool:
    return "summary" in bundle.made


def describe(bundle: Bundle) -> list[str]:
    """Describe a simulated bundle in the terms of the paper."""
    known = facts(bundle)
    settings = ", ".join(f"{name} = {value:g}" for name, value in known["parameters"].items())
    budget = describe_duration(bundle.arl0 * bundle.period_s)
    rows = _shape(bundle) | {
        "Statistics": f"{bundle.local.kind} and {bundle.global_kind} ({settings})",
        "Budget": f"one false alarm every {budget} on average (ARL0 = {bundle.arl0:,.0f} steps)",
        "Limit": f"h = {bundle.h:.6g}",
        "Naming": f"an incident names 1 in {1 / bundle.false_name_rate:,.0f} unchanged streams",
    }
    if limit := bundle.made.get("limit"):
        rows["Limit"] += f", {_source(limit)}" + (
            "" if limit["extrapolated_from"] else f" ({limit['method']})"
        )
        rows["Uncertainty"] = f"the true budget is {_near(bundle)}, with 95% confidence"
        values = "any steady distribution" if bundle.local.reference_size else "N(0, 1)"
        rows["Holds if"] = f"readings are independent and from {values}; `calib fit` asks less"
    return _table(rows)


def in_plain_words(bundle: Bundle, *, whole: bool) -> list[str]:
    """Return what `calib inspect` prints."""
    made, limit = bundle.made, bundle.made.get("limit")
    budget = describe_duration(bundle.arl0 * bundle.period_s)
    rows = _shape(bundle) | {
        "Budget": f"one false alarm every {budget} was asked for",
        "Limit": f"{bundle.h:.6g}{f', {_source(limit)}' if limit else ''}. An incident is raised "
        "when G, all the streams' evidence of change, passes it.",
    }
    if "whole_summary" in made:
        return [*made["whole_summary" if whole else "summary"], "", *_table(rows)]
    if is_fitted(bundle) or bundle.learnt or bundle.conditioning:
        finding = Finding(
            Trust.UNKNOWN,
            Line("An earlier release fitted this bundle, and left no verdict in it."),
            "Run calib replay on readings that it has not seen, or fit again.",
        )
    else:
        ideal = "keep to one level" if bundle.local.reference_size else "vary by about 1 around 0"
        if limit:
            rows["Budget"] += f"; on ideal streams the true one is {_near(bundle)}"
        finding = Finding(
            Trust.UNKNOWN,
            Line(
                "This bundle has seen no sensor. It was simulated for ideal streams, which "
                f"{ideal} at random, with no cycles and no drift."
            ),
            "For real sensors use calib fit, or try this one with calib replay.",
        )
    lines = [*spelled(Verdict([finding]).lines(), whole=whole), *_table(rows)]
    if is_fitted(bundle):
        lines += ["", "What its fit said. That release stored no more of its lists than this:"]
        lines += [line.replace("Expect one", "You asked for one") for line in made["summary"]]
    return lines


def _shape(bundle: Bundle) -> dict[str, str]:
    return {
        "Streams": f"{bundle.size:,}" + ("" if bundle.streams else ", as they are first seen"),
        "Period": describe_duration(bundle.period_s),
    }


def _source(limit: dict[str, Any]) -> str:
    if size := limit["extrapolated_from"]:
        return f"extrapolated from a simulation of {size:,} streams"
    return "simulated"


def _near(bundle: Bundle) -> str:
    low, high = (describe_duration(n * bundle.period_s) for n in facts(bundle)["arl0_range"])
    margin = 1.96 * bundle.made["limit"]["error"]
    return f"within {margin:.0%} of that" if margin < 0.1 else f"{low} to {high}"


def _table(rows: dict[str, str]) -> list[str]:
    return [f"{label:<13}{text}" for label, text in rows.items()]
