"""What a bundle is and what it promises, as facts and in plain words."""

import dataclasses
import math
from typing import Any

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
    known = facts(bundle)
    settings = ", ".join(f"{name} = {value:g}" for name, value in known["parameters"].items())
    budget = describe_duration(bundle.arl0 * bundle.period_s)
    rows = {
        "Streams": f"{bundle.size:,}" + ("" if bundle.streams else ", as they are first seen"),
        "Period": describe_duration(bundle.period_s),
        "Statistics": f"{bundle.local.kind} and {bundle.global_kind} ({settings})",
        "Budget": f"one false alarm every {budget} on average (ARL0 = {bundle.arl0:,.0f} steps)",
        "Limit": f"h = {bundle.h:.6g}",
        "Naming": f"an incident names 1 in {1 / bundle.false_name_rate:,.0f} unchanged streams",
    }
    if limit := bundle.made.get("limit"):
        rows["Limit"] += (
            f", extrapolated from a simulation of {limit['extrapolated_from']:,} streams"
            if limit["extrapolated_from"]
            else f", simulated ({limit['method']})"
        )
    if is_fitted(bundle):
        rows["Uncertainty"] = "depends on how well the history backs the budget; see below"
    elif limit:
        low, high = (describe_duration(steps * bundle.period_s) for steps in known["arl0_range"])
        margin = 1.96 * limit["error"]
        near = f"within {margin:.0%} of that" if margin < 0.1 else f"{low} to {high}"
        rows["Uncertainty"] = f"the true budget is {near}, with 95% confidence"
        values = "any steady distribution" if bundle.local.reference_size else "N(0, 1)"
        rows["Holds if"] = f"readings are independent and from {values}; `calib fit` asks less"
    lines = [f"{label:<13}{text}" for label, text in rows.items()]
    return [*lines, "", *bundle.made["summary"]] if is_fitted(bundle) else lines
