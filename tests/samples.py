"""Small files: GPX, NMEA and a scenario."""

from functools import reduce


def sentence(body):
    return f"${body}*{reduce(lambda a, b: a ^ b, body.encode()):02X}\r\n"


def gga(clock, minutes=30.0, quality=1):
    return sentence(
        f"GPGGA,{clock},48{minutes:07.4f},N,01130.0000,W,{quality},08,0.9,545.4,M,46.9,M,,"
    )


def rmc(clock, date, minutes=30.0):
    return sentence(f"GNRMC,{clock},A,48{minutes:05.2f},N,01130.00,W,022.4,084.4,{date},,")


def gpx(*names, count=6):
    points = "".join(
        f'<trkpt lat="{50 + k / 1e4}" lon="4"><ele>{k}</ele>'
        f"<time>2024-01-01T01:00:{k:02}+01:00</time></trkpt>\n"
        for k in range(count)
    )
    tracks = "".join(f"<trk><name>{name}</name><trkseg>{points}</trkseg></trk>" for name in names)
    return f'<?xml version="1.0"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{tracks}</gpx>'


SMALL = """
version = 1
title = "<b>small</b>"
runs = 24
[truth]
velocity = [10, 0]
legs = [
{ duration = 60 }, { duration = 10, turn_rate = 9 }, { duration = 30, acceleration = [2, 0] }
]
[sensor]
sigma = 2
[model]
kind = "cv"
q = 0.01
[scoring]
mtfa = 100
[[contenders]]
name = "plain"
monitor = "none"
[[contenders]]
name = "glr"
"""
