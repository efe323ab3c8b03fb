"""The plot of a trip."""

from socft.voltage.range.trip import Trip
from socft_cards import canvas

SIMPLE_COLOUR = "#e8801a"


def trip_png(trip: Trip, title: str) -> bytes:
    """SOC and cell voltage against distance, with both estimates of the range."""
    summary = trip.summary
    with canvas.styled():
        figure, (charge, voltage) = canvas.panels(2, 1, 1.9, top_in=canvas.legend_height_in(3))
        (modelled,) = charge.plot(trip.distance_km, 100 * trip.soc, color=canvas.ACCENT)
        ends = [100 * trip.soc[0], 100 * summary.cutoff_soc]
        (simple,) = charge.plot([0, summary.simple_range_km], ends, "--", color=SIMPLE_COLOUR)
        cutoff = charge.axhline(ends[1], color=canvas.MUTED, linestyle=":")
        charge.set(title=canvas.shortened(title, 90), ylabel="SOC (%)")
        voltage.plot(trip.distance_km, trip.voltage_V, color=canvas.ACCENT, linewidth=0.5)
        voltage.axhline(summary.cutoff_V, color=canvas.MUTED, linestyle=":")
        voltage.set(ylabel="Cell voltage (V)", xlabel="Distance (km)", xlim=charge.get_xlim())
        handles = {
            f"Voltage model: {summary.range_km:.1f} km": modelled,
            f"Simple estimate: {summary.simple_range_km:.1f} km": simple,
            "Cut-off": cutoff,
        }
        canvas.legend(figure, dict(handles))
        return canvas.to_png(figure)
