"""Presents fitted exponents."""

from ensemble.figures.drawing import save
from ensemble.storage.campaigns import Campaign
from ensemble.storage.folders import ResultFolder
from satwalk.cli import output
from satwalk.cli.campaign import warn_if_unfinished
from satwalk.comparisons.growth import compare_growth


def present(folder: ResultFolder, campaign: Campaign, seed: int, closure: str, as_json: bool) -> None:
    warn_if_unfinished(campaign)
    fits, derivatives, plot = compare_growth(campaign.points, seed, closure)
    headline = {
        name: [fit[name] for fit in fits] if len(fits) > 1 else fits[0][name]
        for name in ("exponent", "interval")
    }
    result = output.plain(headline | {"fits": fits, "derivatives": derivatives})
    prefix = folder.place_for(campaign.runs_wanted)
    folder.write_json(prefix + "exponent.json", result)
    save(plot, folder, prefix + "exponent")
    if as_json:
        return output.print_json(result | {"out": str(folder.path / prefix)})

    slopes = [
        (fit["label"], [each["low"], each["high"]], each["slope"], each["error"])
        for fit in fits
        for each in fit["local_slopes"]
    ]
    output.print_table("Local slopes of ln(median t)", ("", "N", "slope", "error"), slopes, digits=3)
    if derivatives:
        rows = [
            (", ".join(filter(None, (f"α = {row['alpha']:g}", row["rule"]))), *list(row.values())[2:])
            for row in derivatives
        ]
        output.print_table("Derivative in α", ("", "measured", "error", "dS/dα"), rows, digits=3)
    notes = [
        f"{fit['label']}: the sizes are too small or too few to decide: {'; '.join(fit['doubts'])}."
        for fit in fits
        if fit["doubts"]
    ]
    rows = [tuple(fit[name] for name in ("label", "exponent", "interval", "power", "action")) for fit in fits]
    header = ("", "exponent", "95% interval", "power of N", "Poisson S")
    output.print_table(plot.title, header, rows, [*notes, f"Results: {folder.path / prefix}"], digits=3)
