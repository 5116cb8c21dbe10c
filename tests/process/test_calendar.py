"""The calendar and the schedule, across midnight and the changes of summer time."""

from datetime import UTC, datetime

import pytest

from softplc import Program
from softplc._ports import system_time
from softplc.blocks import TON, Calendar, DataLog, Schedule
from softplc.testing import Sim

BERLIN, MINUTE = "Europe/Berlin", 60_000
SPRING, AUTUMN = (
    datetime(2026, 3, 28, 12, tzinfo=UTC),
    datetime(2026, 10, 24, 12, tzinfo=UTC),
)  # Saturdays


def switchings(start, times, days=1):
    sim = Sim(10 * MINUTE, start=start)
    schedule, calendar = sim.add(Schedule, times=times, zone=BERLIN), sim.add(Calendar, zone=BERLIN)
    seen, was_on = [], False
    for _ in range(144 * days):
        if schedule.active != was_on:
            was_on = not was_on
            seen.append(f"{calendar.time:%a %H:%M %Z}")
        sim.scan()
    return seen


@pytest.mark.parametrize(
    ("start", "times", "seen"),
    [
        (SPRING, "22:00-06:00", ["Sat 22:00 CET", "Sun 06:00 CEST"]),
        (AUTUMN, "Sat 22:00-06:00", ["Sat 22:00 CEST", "Sun 06:00 CET"]),
        (SPRING, "Sat 22:00-02:30", ["Sat 22:00 CET", "Sun 03:00 CEST"]),
        (SPRING, "02:30-04:00", ["Sun 03:00 CEST", "Sun 04:00 CEST"]),
        (SPRING, "02:10-02:30", ["Sun 03:00 CEST", "Sun 03:20 CEST"]),
        (AUTUMN, "02:10-02:30", ["Sun 02:10 CEST", "Sun 02:30 CEST"]),
        (AUTUMN, "Fri-Sat 20:00-24:00; sun 0:00-1:00", ["Sat 20:00 CEST", "Sun 01:00 CEST"]),
        (AUTUMN, "Sun, Tue", ["Sun 00:00 CEST"]),
        (AUTUMN, "Mon-Fri 22:00-06:00;,", []),
    ],
)
def test_a_period_comes_once_by_the_local_clock(start, times, seen):
    assert switchings(start, times) == seen


@pytest.mark.parametrize(
    "times", ["22-6", "Mon-Fry 1:00-2:00", "24:00-1:00", "1:60-2:00", "8:00-8:00"]
)
def test_bad_times_are_refused_in_setup_and_later_leave_the_last_standing(sim, times):
    schedule = sim.add(Schedule, times="11:00-13:00")
    schedule.times = times
    assert (schedule.active, "the times before it stand" in schedule.trouble) == (True, True)
    with pytest.raises(ValueError, match=r"is not a|does not end|whole day"):
        sim.add(Schedule, times=times)


def test_a_clock_that_is_not_set_is_said_to_be_and_setting_it_moves_no_timer():
    sim = Sim(start=datetime(1970, 1, 1))
    calendar, always, timer = (
        sim.add(Calendar),
        sim.add(Schedule, times="daily"),
        sim.add(TON, IN=True, PT=1000),
    )
    sim.run(500)
    assert (calendar.valid, always.active, always.trouble) == (
        False,
        False,
        "the system's clock is not set",
    )
    sim.set_clock(SPRING)
    sim.scan()
    assert (calendar.valid, always.active, timer.ET) == (True, True, 500)
    assert calendar.time.isoformat() == "2026-03-28T12:00:00.010000+00:00"


def test_the_real_clock_gives_the_systems_date_unless_that_is_before_the_installation(
    real, monkeypatch
):
    calendar = real.add(Calendar)
    assert abs((calendar.time - datetime.now(UTC)).total_seconds()) < 5
    assert calendar.valid
    monkeypatch.setattr(system_time, "installed_at", lambda: 1 << 60)
    assert calendar.valid == calendar.synchronised


@pytest.mark.parametrize(
    ("start", "hours", "seen"),
    [
        (AUTUMN, 24, ["00:00 CEST", "00:00 CET"]),
        (SPRING, 24, ["00:00 CET", "00:00 CEST"]),
        (
            SPRING.replace(hour=23, minute=20),
            2,
            ["03:00 CEST", "04:00 CEST", "06:00 CEST", "08:00 CEST"],
        ),
        (AUTUMN.replace(hour=23), 1, ["02:00 CEST", "02:00 CET", "03:00 CET"]),
    ],
)
def test_a_log_writes_on_the_hour_and_at_local_midnight(start, hours, seen):
    sim = Sim(20 * MINUTE, start=start)
    log = sim.add(DataLog, every=hours * 60 * MINUTE, zone=BERLIN)
    for _ in range(3 * hours * len(seen) + 1):
        log.write(a=1)
        sim.scan()
    assert [f"{row['time']:%H:%M %Z}" for row in sim.rows()][:4] == seen


def test_the_last_sound_times_stand_after_a_restart_too(sim):
    class Main(Program):
        retained = ("night",)

        def setup(self):
            self.night = Schedule(times="08:00-17:00")

        def scan(self):
            self.is_on = self.night.active

    night = sim.load(Main).night
    for night.times in "22:00-06:00", "22:00-6":
        sim.scan()
    (main,) = sim.power_cycle()
    main.night.zone = "a/" * 300
    sim.scan()
    assert not main.is_on


@pytest.mark.parametrize(
    ("times", "holidays", "days"),
    [
        ("Mon-Fri 8:00-17:00", "Dec 25, 2026-12-28", "23 24 29 30 31 1"),
        ("8:00-17:00", "24 Dec..1 Jan", "23 2"),
        ("Sat; Hol 10:00-14:00", "december 31 to jan 1", "26 31 1 2"),
        ("Sat; Dec 26 off; 2026-12-28..2026-12-29 11:00-13:00", "", "28 29 2"),
        ("Sat; Dec 25 11:00-13:00", "Dec 25 - Dec 26", "25 2"),
        ("Thu 13:00-12:30", "Dec 25; 2025-12-31", "25 1"),
    ],
)
def test_a_date_comes_before_a_holiday_and_that_before_a_day_of_the_week(times, holidays, days):
    sim, seen = Sim(24 * 60 * MINUTE, start=datetime(2026, 12, 23, 12, tzinfo=UTC)), []
    schedule, calendar = sim.add(Schedule, times=times, holidays=holidays), sim.add(Calendar)
    for _ in range(11):
        seen += [str(calendar.time.day)] if schedule.active else []
        sim.scan()
    assert " ".join(seen) == days


@pytest.mark.parametrize(
    "holidays",
    [
        "12-25",
        "Feb 30",
        "Dec 26..Dec 24",
        "Dec 24..2027-01-01",
        "2027-01-02..2027-01-01",
        "Dec 25 2027",
        "Mayday 1",
    ],
)
def test_a_date_that_is_not_certain_is_refused_and_later_leaves_the_last_standing(sim, holidays):
    schedule = sim.add(Schedule, times="daily", holidays="Jan 1..Dec 31")
    schedule.holidays = holidays
    assert (schedule.active, "the holidays before it stand" in schedule.trouble) == (False, True)
    with pytest.raises(ValueError, match=r"date|before it begins"):
        sim.add(Schedule, holidays=holidays)


@pytest.mark.parametrize("times", ["06:00-22:00; Sun off", "Jan 1..Jan 9 06:00-22:00; Jan 4 off"])
def test_a_day_that_is_off_has_no_periods(times):
    for day, is_active in (3, True), (4, False):
        sim = Sim(start=datetime(2026, 1, day, 12, tzinfo=UTC))
        schedule = sim.add(Schedule, times=times, zone="UTC")
        sim.scan()
        assert schedule.active is is_active


def test_a_day_within_a_season_has_its_own_periods():
    sim = Sim(start=datetime(2026, 12, 24, 15, tzinfo=UTC))
    schedule = sim.add(Schedule, times="Oct 1..Apr 30 06:00-22:00; Dec 24 06:00-14:00", zone="UTC")
    sim.scan()
    assert not schedule.active


def test_a_working_day_within_a_shutdown_has_its_periods():
    sim = Sim(start=datetime(2026, 12, 28, 9, tzinfo=UTC))
    schedule = sim.add(Schedule, times="Dec 24..Dec 31 off; Dec 28 08:00-12:00", zone="UTC")
    sim.scan()
    assert schedule.active


@pytest.mark.parametrize(
    ("times", "holidays", "is_active"),
    [
        ("Oct 1..Apr 30 06:00-22:00", "Dec 25", False),
        ("Dec 25 off; 2026-12-25 08:00-10:00", "", True),
    ],
)
def test_the_more_particular_date_counts(times, holidays, is_active):
    sim = Sim(start=datetime(2026, 12, 25, 9, tzinfo=UTC))
    schedule = sim.add(Schedule, times=times, holidays=holidays, zone="UTC")
    sim.scan()
    assert schedule.active is is_active
