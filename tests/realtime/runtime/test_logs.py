import json
import logging

from chirptrack.realtime.runtime.logs import JsonFormat, RateLimit, TextFormat


def record(message, created=0.0, line=1, **extra):
    return logging.makeLogRecord({"msg": message, "created": created, "lineno": line, "levelname": "WARNING", **extra})


def test_a_flood_is_cut_short_and_counted_and_hides_no_other_message():
    limit = RateLimit()
    assert sum(limit.filter(record(f"bad frame {n}", created=n / 1000)) for n in range(1000)) == 3
    assert limit.filter(record("a worker died", created=1.0, line=2))
    assert limit.filter(record("another kind of bad frame", created=1.0, kind="length"))
    later = record("bad frame", created=11.0)
    assert limit.filter(later)
    assert TextFormat().format(later).endswith("warning: bad frame (and 997 more like it)")
    assert json.loads(JsonFormat().format(later))["suppressed"] == 997


def test_a_senders_text_cannot_forge_a_line_or_drive_the_terminal():
    hostile = record("datatype = \nerror: forged \x1b[2J" + "x" * 10_000)
    for line in (TextFormat().format(hostile), JsonFormat().format(hostile)):
        assert line.isprintable()
        assert len(line) < 1200
