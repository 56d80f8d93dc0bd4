"""The report as one HTML file that needs no network, and the track as a picture."""

import base64
import hashlib
import io
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.report import charts, explorer, levels, maps, sentences, service, skies, style
from los_relay_search.report.export import Export
from los_relay_search.report.summary import Summary
from los_relay_search.settings.declare import declarations
from los_relay_search.settings.schema import Settings

_MOST_ROWS = 3000  # Of the track that the page carries, which keeps it under 5 MB.


def page(review: Review, summary: Summary, export: Export) -> str:
    """Return the page. Each chart is in it twice: for a wide screen, and for a phone."""
    with style.applied():
        figures = {
            name: [_image(draw(review, is_wide=is_wide)) for is_wide in (True, False)]
            for name, draw in _figures(review.log).items()
        }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}  # Bokeh needs the order.
    values = review.log.settings.values
    is_whole = (carried := export.thinned(_MOST_ROWS)) is export
    scripts = [explorer.library(), Path(__file__).with_name("explorer.js").read_text("utf-8")]
    html = environment.get_template("page.html").render(
        summary,
        summary=summary,
        name=review.name,
        sentences=sentences,
        plain=service,
        flight=explorer.explorer(review),
        link_colours=explorer.LINK_COLOURS,
        scripts=scripts,
        digests=[base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts],
        figures=figures,
        is_of_a_pair=maps.is_of_a_pair(review),
        has_ground=review.log.ground is not None,
        has_buildings=bool(review.truth and review.truth.city.buildings),
        is_far=review.log.learned.is_far,
        is_whole=is_whole,
        downloads={
            "geojson": _data_url("application/geo+json", carried.geojson().encode()),
            "csv": _data_url("text/csv", carried.csv().encode()),
        },
        settings=[
            (declared, values[declared.name])
            for declared in declarations(Settings)
            if declared.name in values
        ],
        bandwidth_mhz=review.log.settings.channel.bandwidth_hz / 1e6,
        credit=review.truth.city.credit if review.truth else "",
        release=version("los_relay_search"),
    )
    return html.encode(errors="replace").decode()  # JSON can carry half of a surrogate pair.


def save_picture(review: Review, path: Path) -> None:
    """Save the track over the city as a PNG, with the credit for the city's data."""
    with style.applied():
        figure = maps.track_figure(review, is_wide=True)
        if review.truth:
            style.add_credit(figure, review.truth.city.credit)
        figure.savefig(path, format="png", dpi=150)


def _figures(log: FlightLog) -> dict[str, Callable[..., Figure]]:
    """Choose the figures that this flight has something to put in."""
    figures: dict[str, Callable[..., Figure]] = {
        "track": maps.track_figure,
        "links": charts.links_figure,
        "progress": charts.progress_figure,
    }
    if any(log.learned.skies) and not log.ground:  # It takes the ground for level.
        figures["skies"] = skies.skies_figure
    if all(log.learned.skies[link] and not log.is_moving(link) for link in log.served):
        figures["weakest"] = levels.weakest_figure
    if len(log.links) == 2 and not log.is_by_snr:
        figures["skylines"] = charts.skylines_figure
    return figures


def _image(figure: Figure) -> str:
    """Unlike a drawing, a picture has a size that does not grow with the flight."""
    image = io.BytesIO()
    figure.savefig(image, format="webp", dpi=180, pil_kwargs={"quality": 80})
    return _data_url("image/webp", image.getvalue())


def _data_url(media_type: str, data: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(data).decode()}"
