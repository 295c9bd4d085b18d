"""Shows the answer of `rerand advise`."""

from rerand.cli import output
from rerand.cli.displays.sizing import listed, show_pilot, show_sizing, wrapped
from rerand.features.simulations.schemas import Advice
from rerand.stats.planning.sizing.options import Option


def show_advice(advice: Advice) -> None:
    show_pilot(advice.pilot)
    if advice.sizing:
        show_sizing(advice.sizing)
        output.say()
    if advice.trials:
        _show_ranked_options(advice)
    elif advice.options:
        _show_options(advice)
    if advice.recommendation:
        output.say(wrapped(advice.recommendation))
        output.say()
    _show_times(advice)
    output.say("For the protocol:\n")
    output.say(wrapped(advice.protocol))
    output.warn(advice.warnings)


def _show_options(advice: Advice) -> None:
    headings = ["Option", "Cohorts", "Draws", "Imbalance M"]
    if advice.sizing:
        headings += ["Power by formula, %", "Subjects for same power"]
    rows = []
    for option in advice.options:
        row = [option.change, listed(option.cohorts), sum(option.budgets), option.expected_distance]
        if advice.sizing:
            row += [_percent(option.power, None), option.subjects]
        rows.append(row)
    output.table(headings, rows)
    output.say()


def _show_ranked_options(advice: Advice) -> None:
    ordered = sorted(advice.options, key=lambda option: (option.rank is None, -(option.power or 0)))
    headings = ["Rank", "Option", "Cohorts", "Draws", "M", "Guessed, %", "Power, %", "Gain"]
    output.table([*headings, "Subjects"], [_ranked_row(option) for option in ordered])
    note = (
        f"{advice.trials:,} simulated trials each, under the option's own test, with standard "
        "errors in brackets. An option's rank counts those that clearly beat it. Subjects: how "
        "many it needs for the planned power."
    )
    if ordered[-1].rank is None:
        note += " One with no rank was too slow to simulate, so its gain is the formula's."
    output.say()
    output.say(wrapped(note))
    output.say()


def _ranked_row(option: Option) -> list[object]:
    gain = None
    if option.gain is not None and option.gain_error:
        gain = f"{100 * option.gain:+z.1f} ({100 * option.gain_error:.1f})"
    return [
        option.rank,
        option.change,
        listed(option.cohorts),
        sum(option.budgets),
        f"{option.expected_distance:.3g}",
        _percent(option.guessed, option.guessed_error),
        _percent(option.power, option.power_error),
        gain,
        option.subjects,
    ]


def _percent(share: float | None, error: float | None) -> str | None:
    if share is None:
        return None
    if error is None:
        return f"{100 * share:.1f}"
    return f"{100 * share:.1f} ({100 * error:.1f})"


def _show_times(advice: Advice) -> None:
    times = advice.times
    if not times:
        return
    how = "measured on this machine" if times.measured else "estimated from the sizes"
    output.say(f"Computing time on one core, {how}:")
    facts = [
        ("  All allocations", _duration(times.allocation)),
        ("  Reference set", _duration(times.reference)),
    ]
    if times.analysis:
        facts.append(("  Primary analysis", _duration(times.analysis)))
    output.facts(facts)
    output.say()


def _duration(seconds: float) -> str:
    for unit, size in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    if seconds >= 10:
        return f"{seconds:.0f} s"
    return f"{seconds:.2g} s"
