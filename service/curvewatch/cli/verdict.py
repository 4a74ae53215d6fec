"""The results of `analyze` in plain words."""

from curvewatch.monitoring.settings import ALL
from curvewatch.monitoring.views import View

EVENTS_SHOWN = 40
# A denoised index this near to 0 or 1 is called monotone.
NEARLY_MONOTONE = 0.05


def text(results: list[View]) -> str:
    sections = [_filter(result) for result in results]
    if len(results) > 1:
        sections.append(_comparison(results))
    return "\n\n".join(sections)


def _filter(result: View) -> str:
    lines = [
        f"{result['filter']}: {result['readings']:,} readings, {result['skipped']:,} skipped; "
        f"each window's baseline is its first {result['settings']['baseline_size']:,}."
    ]
    for name, status in result["windows"].items():
        events = [event for event in result["events"] if event["window"] == name]
        lines += [f"  {name}: {_outcome(result, status, events)}", f"    {_shape(status)}"]
        if outside := status["outside_baseline"]:
            lines.append(f"    Not compared, as the baseline has no such x: {outside:,} readings.")
    if events := result["events"]:
        lines += ["  Events:", *map(_event, events[:EVENTS_SHOWN])]
    if len(events) > EVENTS_SHOWN:
        lines.append(f"    and {len(events) - EVENTS_SHOWN:,} more; --json lists them all.")
    return "\n".join(lines)


def _breaks(events: list[View]) -> int:
    return sum(e["kind"] == "structural_break" and e["state"] == "firing" for e in events)


def _outcome(result: View, status: View, events: list[View]) -> str:
    if status["state"] == "learning":
        return "too few readings for a baseline, so no change could be looked for."
    firing = [alert["kind"] for alert in status["alerts"] if alert["severity"] != "info"]
    end = f"still firing at the end: {', '.join(firing)}." if firing else "normal at the end."
    if breaks := _breaks(events):
        return f"the curve broke {'once' if breaks == 1 else f'{breaks} times'}; {end}"
    if any(event["severity"] == "warning" for event in events):
        return f"no break, but there were warnings; {end}"
    taken = result["readings"] if status["window"] == ALL else status["n"]
    if 2 * status["outside_baseline"] > max(taken - result["settings"]["baseline_size"], 0):
        return "little to compare; no change was found, but the baseline lacks most later x."
    return "no change from the baseline."


def _shape(status: View) -> str:
    if status["index"] is None:
        return f"No index, as {'y never changes' if status['n'] > 1 else 'it needs two readings'}."
    exact = f"I_n {status['index']:.4f} over the last {status['n']:,} readings."
    if (index := status["denoised_index"]) is None:
        return f"No shape stands out from the noise; {exact}"
    trend = "rises and falls"
    if min(index, 1 - index) <= NEARLY_MONOTONE:
        trend = "rises" if index > 0.5 else "falls"
    low, high = status["denoised_interval"]
    return f"y {trend} with x: denoised index {index:.2f} ({low:.2f} to {high:.2f}); {exact}"


def _event(event: View) -> str:
    when = f"{event['t'][:10]} {event['t'][11:16]}  " if event["t"] else ""
    where = "" if event["window"] == ALL else f" in {event['window']}"
    what = event["severity"] if event["state"] == "firing" else "resolved"
    return f"    {when}#{event['reading']:<7} {what:<8} {event['kind']}{where}: {event['message']}"


def _comparison(results: list[View]) -> str:
    rows = [("filter", "state", "breaks", "I_n", "denoised", "baseline")]
    for result in sorted(results, key=lambda r: (r["state"] != "alerting", -_breaks(r["events"]))):
        status = result["windows"][ALL]
        indices = (status[name] for name in ("index", "denoised_index", "baseline_index"))
        exact, denoised, baseline = ("-" if i is None else f"{i:.3f}" for i in indices)
        breaks = str(_breaks(result["events"]))
        rows.append((result["filter"], result["state"], breaks, exact, denoised, baseline))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join(["Compared, worst first:", *table])
