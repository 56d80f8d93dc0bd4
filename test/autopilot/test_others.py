from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot.others import OtherSystems


def heard(message, system):
    return mavlink.MAVLink(None).decode(bytearray(message.pack(mavlink.MAVLink(None, system, 1))))


def fused(lat_deg, system=7):
    return heard(
        mavlink.MAVLink_global_position_int_message(
            0, round(lat_deg * 1e7), round(lat_deg * 1e6), *[0] * 6
        ),
        system,
    )


def raw(lat_deg, fix_type=3):
    return heard(
        mavlink.MAVLink_gps_raw_int_message(
            0, fix_type, round(lat_deg * 1e7), round(lat_deg * 1e6), *[0] * 6
        ),
        7,
    )


def fixes_from(*messages):
    others = OtherSystems({7: 2})
    for message in messages:
        others.take(message)
    return others.take_fixes()


def test_the_newest_position_of_a_terminals_system_is_its_fix():
    assert fixes_from(fused(40), fused(50), fused(60, system=1)) == ((2, 50.0, 5.0),)


def test_a_bare_gps_will_do_until_there_is_a_fused_position():
    assert fixes_from(raw(40)) == ((2, 40.0, 4.0),)
    assert fixes_from(fused(50), raw(40)) == ((2, 50.0, 5.0),)


def test_a_system_that_has_no_position_gives_none():
    assert fixes_from(raw(40, fix_type=1), fused(0)) == ()
