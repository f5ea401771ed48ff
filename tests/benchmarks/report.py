"""The results of a race, as Markdown."""

import statistics

from .contenders import OURS
from .measure import duration, machine, markdown_table


def show(section):
    if section:
        print(section, end="\n\n", flush=True)


def cell(result):
    if "seconds" not in result:
        return result["label"]
    return duration(result["seconds"]) + " (missed)" * ("label" in result)


def speed_table(results, columns=None, averaged=()):
    """``columns`` maps further headings to functions of a case. ``averaged`` cases get a mean."""
    rows, speedups, columns = [], {}, columns or {}
    for case, by_name in results.items():
        times = {name: result["seconds"] for name, result in by_name.items() if "seconds" in result}
        ours, further = times.pop(OURS, None), [""] * (1 + len(columns))
        if ours and times:
            speedups[case] = min(times.values()) / ours
            further = [f"{speedups[case]:.3g}", *(column(case) for column in columns.values())]
        rows.append([case, *map(cell, by_name.values()), *further])
        if len(averaged) > 1 and case in averaged and speedups.keys() >= set(averaged):
            mean = statistics.geometric_mean(speedups[case] for case in averaged)
            blanks = [""] * len(by_name)
            rows.append(["geometric mean", *blanks, f"{mean:.3g}", *[""] * len(columns)])
    return markdown_table(["Case", *by_name, f"Fastest peer / {OURS}", *columns], rows)


def settings_table(results):
    rows = []
    for case, by_name in results.items():
        for name, result in by_name.items():
            if "seconds" in result:
                setting = ", ".join(f"{key}={value}" for key, value in result["setting"].items())
                rows.append([case, name, f"{result['tol']:.1e}", f"{result['error']:.1e}", setting])
    return markdown_table(["Case", "Contender", "Its tolerance", "Error", "Fastest setting"], rows)


def notes(race):
    """What went wrong, and what the race ran on."""
    lines = [
        f"- {name} on {case}: {result['reason']}"
        for case, by_name in race.results.items()
        for name, result in by_name.items()
        if "reason" in result
    ]
    versions = ", ".join(" ".join(pair) for pair in race.store["versions"].items())
    stored = " The peers' times are the stored ones." * race.options.only_ours
    parts = [
        settings_table(race.results) * race.options.verbose,
        "\n".join(lines),
        f"Seed {race.options.seed}. {machine()}. {versions}.{stored}",
    ]
    return "\n\n".join(filter(None, parts))
