import re
import time

import numpy as np
import pytest
import shapely
from support.cities import COURTYARD, FRAME, city_of, hamlet

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import draw_pairs
from los_relay_search.world.routes import StuckError, find_route, write_gpx

CORNERS_M = [(0, 0), (0, 14), (28, 14), (28, 0)]
MINUTE = "2026-05-01T10:00:"


def line_of(route):
    return shapely.LineString(route.places_enu_m[:, :2])


def points(tag, times=(None,) * 4, corners_m=CORNERS_M):
    text = ""
    for corner_m, stamp in zip(corners_m, times, strict=False):
        lat_deg, lon_deg, _ = FRAME.to_geo(Vec3(*corner_m, 0))
        when = "" if stamp is None else f"<time>{stamp}</time>"
        text += f'\n<{tag} lat="{lat_deg}" lon="{lon_deg}"><ele>31</ele>{when}</{tag}>'
    return text


def track(*arguments, **options):
    return f"<trk><trkseg>{points('trkpt', *arguments, **options)}</trkseg></trk>"


def gpx(body):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>'
        f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'
    )


def stamps(*seconds):
    return [None if second is None else f"{MINUTE}{second:02}Z" for second in seconds]


@pytest.fixture
def read(tmp_path):
    def route_of(text, encoding="utf-8"):
        (tmp_path / "a.gpx").write_text(text, encoding)
        return find_route(hamlet(), Vec3(0, 0, 1.5), tmp_path / "a.gpx", seed=0)

    return route_of


@pytest.mark.parametrize(("how", "speed_m_s"), [("walk", 1.4), ("drive", 8)])
def test_it_keeps_its_speed_and_its_height_in_the_streets_for_ten_minutes(how, speed_m_s):
    city = load_city("helsinki")
    start_m = city.frame.to_enu(draw_pairs(city, 1, seed=1)[0].terminal_2).at_height(1.5)
    route = find_route(city, start_m, how, seed=2)
    steps_m = np.linalg.norm(np.diff(route.places_enu_m, axis=0), axis=1)

    assert (route.place_at(-1), route.place_at(999)) == (start_m, route.place_at(600))
    assert (route.duration_s, set(route.places_enu_m[:, 2])) == (pytest.approx(600), {1.5})
    assert steps_m == pytest.approx(speed_m_s * np.diff(route.times_s))
    assert shapely.distance(line_of(route), city.footprints_enu_m).min() > 0.5
    assert 100 < np.linalg.norm(route.places_enu_m - start_m, axis=1).max() <= 250


def test_a_seed_gives_one_route():
    one, same, other = (line_of(find_route(hamlet(), ZERO, "walk", seed)) for seed in (1, 1, 2))
    assert one == same != other


def test_a_walk_stays_in_its_courtyard():
    route = find_route(hamlet(), Vec3(-45, -5, 0), "walk", seed=0)
    assert shapely.Polygon(COURTYARD.interiors[0]).contains(line_of(route))


def test_a_terminal_beyond_the_last_house_can_walk():
    route = find_route(hamlet(), Vec3(0, 90, 0), "walk", seed=0)
    assert line_of(route).length == pytest.approx(840)
    assert not shapely.intersects(line_of(route), hamlet().footprints_enu_m).any()


@pytest.mark.parametrize(
    ("start_m", "message"),
    [
        pytest.param(Vec3(15, 15, 9), "on a roof", id="roof"),
        pytest.param(ZERO, "small yard", id="yard"),
        pytest.param(Vec3(-20.5, 0, 0), "narrow gap", id="behind a thin wall"),
    ],
)
def test_a_terminal_that_is_shut_in_is_refused(start_m, message):
    house = shapely.box(-20, -20, 20, 20).difference(shapely.box(-4, -4, 4, 4))
    city = city_of((house, 9.0), (shapely.box(-21.5, -20, -21, 20), 3.0))
    with pytest.raises(StuckError, match=message):
        find_route(city, start_m, "walk", seed=0)


@pytest.mark.parametrize(
    ("body", "times_s"),
    [
        pytest.param(track(stamps(5, 6, 30, 31)), [0, 1, 25, 26], id="times"),
        pytest.param(track(), [0, 10, 30, 40], id="no times"),
        pytest.param(track(stamps(7, 7, 7, 7)), [0, 10, 30, 40], id="one time for all"),
        pytest.param(track(stamps(0, None, 6, 8)), [0, 2, 6, 8], id="a gap"),
        pytest.param(track(stamps(None, 1, 3, None)), [0, 10, 12, 22], id="untimed ends"),
        pytest.param(track([f"\n {t}\n" for t in stamps(0, 1, 2, 3)]), [0, 1, 2, 3], id="spaces"),
        pytest.param(f"<rte>{points('rtept')}</rte>", [0, 10, 30, 40], id="a route"),
        pytest.param(
            f"<rte>{points('rtept', corners_m=[(9, 9), (5, 5)])}</rte>{track()}",
            [0, 10, 30, 40],
            id="a track before a route",
        ),
        pytest.param(
            track(stamps(0, 1)) + track(stamps(8, 9), CORNERS_M[2:]), [0, 1, 8, 9], id="two tracks"
        ),
    ],
)
def test_a_file_gives_its_places_and_times(read, body, times_s):
    route = read(gpx(body))
    assert route.times_s == pytest.approx(times_s, abs=1e-3)
    assert route.places_enu_m == pytest.approx(np.c_[CORNERS_M, [1.5] * 4], abs=1e-3)


@pytest.mark.parametrize(
    ("times", "times_s", "warning"),
    [
        (stamps(0, 9, 8, 10), [0, 9, 29, 31], "-1 s for 28 m to point 3"),
        (["1970-01-01T00:00:00Z", *stamps(1, 5, 6)], [0, 10, 14, 15], "to point 2"),
        ([*stamps(0, 1, 5), "2026-05-01T18:00:00Z"], [0, 1, 5, 15], "to point 4"),
    ],
    ids=["a step back", "a first stamp of 1970", "a long pause"],
)
def test_a_step_with_a_false_time_is_walked_with_a_warning(read, caplog, times, times_s, warning):
    assert read(gpx(track(times))).times_s == pytest.approx(times_s, abs=1e-3)
    assert warning in caplog.text


def test_times_at_which_points_were_clicked_are_no_travel_times(read, caplog):
    route = read(gpx(track(stamps(0, 1, 2), [(0, 0), (70, 0), (140, 0)])))
    assert route.times_s == pytest.approx([0, 50, 100], abs=0.01)
    assert "2 in all" in caplog.text


def test_a_single_leap_is_kept_and_named(read, caplog):
    route = read(gpx(track(stamps(0, 1, 30), [(0, 0), (70, 0), (90, 0)])))
    assert route.times_s.tolist() == [0, 1, 30]
    assert "1 s for 70 m to point 2; such steps are kept" in caplog.text


def test_many_short_pauses_that_add_up_to_days_are_refused(read):
    times = [f"2026-05-01T{n // 12:02}:{n % 12 * 5:02}:00Z" for n in range(200)]
    with pytest.raises(InputError, match="lasts over 6 hours"):
        read(gpx(track(times, [(n % 2, 0) for n in range(200)])))


def test_the_bends_of_a_garmin_route_are_followed(read):
    bends = points("g:rpt", corners_m=CORNERS_M[1:3])
    ends = points("rtept", corners_m=CORNERS_M[::3])
    inside = f'<extensions><g:Route xmlns:g="g">{bends}</g:Route></extensions>'
    route = read(gpx(f"<rte>{ends.replace('</rtept>', inside + '</rtept>', 1)}</rte>"))
    assert route.places_enu_m[:, :2] == pytest.approx(np.array(CORNERS_M), abs=1e-3)


def test_a_route_is_followed_beside_a_track_of_one_point(read):
    route = f"<rte>{points('rtept')}</rte>"
    stub = f"<trk><trkseg>{points('trkpt', (None,), CORNERS_M[:1])}</trkseg></trk>"
    assert line_of(read(gpx(route + stub))) == line_of(read(gpx(route)))


def test_a_prefix_and_an_old_code_page_change_nothing(read):
    text = gpx(track(stamps(0, 1, 2, 3)) + "<name>Kävely</name>").replace("UTF-8", "ISO-8859-1")
    prefixed = re.sub(r"<(/?)(?=\w)", r"<\1n:", text).replace("xmlns=", "xmlns:n=")
    assert read(prefixed, "latin-1").times_s.tolist() == [0, 1, 2, 3]


def test_a_time_with_no_zone_is_in_utc_wherever_it_is_read(read, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EET-2")
        time.tzset()
        times = [f"{MINUTE}00Z", f"{MINUTE}01.5", "2026-05-01T13:00:04+03:00"]
        route = read("\n" + gpx(track(times)), "utf-16")
    time.tzset()
    assert route.times_s.tolist() == [0, 1.5, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not GPX"),
        (gpx(track())[:-9], "is not GPX"),
        (gpx(track()).replace('lat="60.', 'lat="60,'), "is not GPX"),
        ("<!DOCTYPE gpx><gpx/>", "DOCTYPE"),
        (gpx(points("wpt")), "no track or route"),
        (gpx(track(stamps(0))), "two points or more"),
        (gpx(track(corners_m=[(1, 1)] * 2)), "in one place"),
        (gpx(track(corners_m=[(0, 0), (9000, 0)])), "point 2 of .* is not in test"),
        (gpx(track()).replace(' lon="', ' lon="inf" was="'), "point 1 of .* is not in test"),
        (gpx(track([f"{MINUTE}00Z", "1.5.2026 10:00"])), "point 2 of .* its time as"),
        (gpx(track([f"{MINUTE}00Z", f"{MINUTE}09+90:00"])), "point 2 of .* its time as"),
    ],
)
def test_a_bad_file_is_refused_in_one_line(read, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("how", ["run", "~nobody-here/a.gpx", "."])
def test_what_is_neither_a_gait_nor_a_file_is_refused(how):
    with pytest.raises(InputError, match="give walk, drive or a GPX file"):
        find_route(hamlet(), ZERO, how, seed=0)


def test_a_written_route_reads_back_the_same(tmp_path):
    route = find_route(hamlet(), ZERO, "drive", seed=0)
    write_gpx(route, hamlet(), tmp_path / "a.gpx")
    copy = find_route(hamlet(), ZERO, tmp_path / "a.gpx", seed=9)
    assert copy.times_s == pytest.approx(route.times_s, abs=1e-5)
    assert copy.places_enu_m == pytest.approx(route.places_enu_m, abs=1e-3)
