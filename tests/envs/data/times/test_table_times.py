import numpy as np
import pandas as pd
import pytest

from feedergym.envs.data import Gap
from feedergym.envs.errors import DataError, LimitError

HOURS = pd.date_range("2021-03-12 22:00", periods=16, freq="h")
CHANGES = [
    ("America/Denver", "2021-03-13"),
    ("America/Denver", "2021-11-06"),
    ("Europe/Paris", "2021-03-27"),
    ("Europe/Paris", "2021-10-30"),
    ("Australia/Sydney", "2021-04-03"),
    ("Australia/Sydney", "2021-10-02"),
]


def counting(stamps, header="timestamp"):
    """A file whose load counts its rows."""
    return f"{header};load_kw\n" + "".join(f"{stamp};{n}\n" for n, stamp in enumerate(stamps))


def assert_counts(table, times):
    frame = table.series("load_kw").frame
    assert frame.index.tolist() == list(times)
    assert frame["load_kw"].tolist() == list(range(len(times)))


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("timestamp", "%Y-%m-%dT%H:%M:%S"),
        ("timestamp", "%Y-%m-%d %H:%M:%S.000"),
        ("Date/Time", "%Y/%m/%d %H:%M"),
        ("DATETIME", "%m/%d/%Y %I:%M %p"),
        ("time", "%d/%m/%Y %H:%M"),
        ("Zeit", "%d.%m.%Y %H:%M"),
        ("time", "%m/%d/%y %H:%M"),
        ("time", "%d-%b-%Y %H:%M"),
        ("time", "%B %d, %Y %I:%M:%S %p"),
        ("time", "%a, %d %b %Y %H:%M:%S"),
        ("time", "%a %b %d %H:%M:%S %Y"),
        ("time", "%Y%m%d %H%M"),
        ("time", "%Y%m%d%H%M"),
        ("time", "%Y%m%dT%H%M%S"),
        ("when", "%Y-%m-%d %H:%M"),
        ("Date;Time", "%Y-%m-%d;%H:%M"),
        ("Date;Hour", "%Y-%m-%d;%H"),
        ("Year;Month;Day;Hour", "%Y;%m;%d;%H"),
        ("Year;DOY;HHMM", "%Y;%j;%H%M"),
    ],
)
def test_each_spelling_gives_the_same_times(read, header, pattern):
    assert_counts(read(counting(HOURS.strftime(pattern), header)), HOURS)


@pytest.mark.parametrize("suffix", ["-07:00", "-0700", "-07", " -07:00", " MST", " UTC-7"])
def test_each_spelling_of_an_offset(read, suffix):
    assert_counts(read(counting(HOURS.astype(str) + suffix)), HOURS.tz_localize("Etc/GMT+7"))


def test_unix_times_and_excels_day_numbers(read):
    assert_counts(read(counting(HOURS.asi8 // 10**9)), HOURS.tz_localize("UTC"))
    assert_counts(read(counting(HOURS.asi8 // 10**6)), HOURS.tz_localize("UTC"))
    days = (HOURS - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    assert_counts(read(counting(days)), HOURS)


def test_an_unusual_spelling_can_be_set(read):
    text = counting(HOURS.strftime("%Hh on day %j of %Y"))
    with pytest.raises(DataError, match=r"row 2, column 'timestamp'.*task.read.time_format"):
        read(text).times()
    assert_counts(read(text, time_format="%Hh on day %j of %Y"), HOURS)


def test_day_or_month_first_is_not_guessed(read):
    text = counting(["03/04/2021", "04/04/2021", "05/04/2021"], "Date")
    with pytest.raises(DataError, match=r"meter.csv, row 2, column 'Date'.*task.read.day_first"):
        read(text).times()
    assert read(text, day_first=True).times()[0] == pd.Timestamp("2021-04-03")
    assert read(text, day_first=False).times()[0] == pd.Timestamp("2021-03-04")
    assert read(text.replace("Date", "Date (DD/MM/YYYY)")).times()[0].month == 4


def test_both_orders_in_one_column_are_refused(read):
    with pytest.raises(DataError, match=r"row 3.*month first"):
        read(counting(["13/04/2021", "04/14/2021"])).times()


@pytest.mark.parametrize(("zone", "start"), CHANGES)
@pytest.mark.parametrize("step", ["15min", "1h"])
class TestDaylightSaving:
    @pytest.fixture
    def times(self, zone, start, step):
        return pd.date_range(
            start, periods=pd.Timedelta("3D") // pd.Timedelta(step), freq=step, tz=zone
        )

    def test_with_offsets_in_any_order(self, read, times):
        header, *rows = counting(times).splitlines(keepends=True)
        assert_counts(read(header + "".join(np.random.default_rng(0).permutation(rows))), times)

    def test_on_the_wall_clock_with_the_zone_set(self, read, times, zone):
        assert_counts(read(counting(times.tz_localize(None)), timezone=zone), times)

    def test_newest_first(self, read, times, zone):
        header, *rows = counting(times.tz_localize(None)).splitlines(keepends=True)
        assert_counts(read(header + "".join(rows[::-1]), timezone=zone), times)

    def test_stamped_at_the_end_on_either_clock(self, read, times, zone, step):
        step = pd.Timedelta(step)
        for ends in ((times + step).tz_localize(None), times.tz_localize(None) + step):
            assert_counts(read(counting(ends), timezone=zone, stamps="end"), times)

    def test_without_a_zone_it_becomes_standard_time(self, read, times):
        table = read(counting(times.tz_localize(None)))
        standard = times[0].utcoffset() - times[0].dst()
        assert_counts(table, times.tz_convert(None) + standard)
        assert "daylight saving" in table.notes[0]


def test_standard_time_is_not_taken_for_the_wall_clock(read):
    times = pd.date_range("2021-03-14", periods=5, freq="h")
    with pytest.raises(DataError, match=r"row 4.*does not exist.*timezone=UTC-07:00"):
        read(counting(times), timezone="America/Denver").times()


def test_a_repeated_hour_in_unsorted_rows_is_not_guessed(read):
    stamps = [f"2021-11-07 0{hour}:00" for hour in (1, 3, 0, 1, 2)]
    with pytest.raises(DataError, match=r"row 5.*task.read.duplicates"):
        read(counting(stamps), timezone="America/Denver").times()


def test_times_of_which_only_some_have_an_offset_need_a_zone(read):
    with pytest.raises(DataError, match=r"row 3.*task.read.timezone"):
        read(counting(["2021-03-01 00:00Z", "2021-03-01 01:00"])).times()


@pytest.mark.parametrize("header", ["Date;Hour Ending", "Date;HE", "Date;Hour"])
def test_hours_numbered_1_to_24_end_their_intervals(read, header):
    stamps = [f"2021-06-{day};{hour}" for day in (14, 15) for hour in range(1, 25)]
    assert_counts(read(counting(stamps, header)), pd.date_range("2021-06-14", periods=48, freq="h"))


def test_hour_25_is_not_guessed(read):
    text = counting([f"2021-11-07;{hour + 1}" for hour in range(25)], "Date;Hour Ending")
    with pytest.raises(DataError, match=r"row 26, column 'Hour Ending'.*UTC offsets"):
        read(text).times()


def test_a_column_of_zones_gives_the_offsets(read):
    times = pd.date_range("2021-11-07", periods=5, freq="h", tz="America/Denver")
    assert_counts(read(counting(times.strftime("%Y-%m-%d %H:%M;%Z"), "Time;Time zone")), times)


def test_a_zone_in_the_header_is_fixed_unless_one_is_set(read):
    text = counting(HOURS + pd.Timedelta("100D"), "Time (CET)")
    table = read(text)
    assert table.times()[0].utcoffset() == pd.Timedelta("1h")
    assert "task.read.timezone" in table.notes[0]
    assert read(text, timezone="Europe/Paris").times()[0].utcoffset() == pd.Timedelta("2h")


def test_tables_side_by_side_do_not_borrow_each_others_times(read):
    text = counting([f"{time};1;{time + pd.Timedelta('5h')}" for time in HOURS], "time;pv_kw;time")
    with pytest.raises(DataError, match="different times"):
        read(text).series("load_kw")


def test_long_decimals_are_not_taken_for_dates(read):
    assert_counts(read(counting(HOURS.astype(str) + ";12.123456789012", "time;x")), HOURS)


def test_daily_rows_are_dates_whatever_their_offset(read):
    days = pd.date_range("2021-03-26", periods=5, tz="Europe/Paris")
    dates = days.tz_localize(None)
    assert_counts(read(counting(days)), dates)
    assert_counts(read(counting(dates + pd.Timedelta("7h"))), dates)
    for part in (slice(None), slice(3)):  # With and without a change of the clocks.
        assert_counts(
            read(counting(days[part].tz_convert("UTC")), timezone="Europe/Paris"), dates[part]
        )


def test_days_stamped_at_their_end(read):
    dates = pd.date_range("2021-03-01", periods=4)
    assert_counts(read(counting(dates.strftime("%Y-%m-%d 24:00"))), dates)
    assert_counts(read(counting(dates.strftime("%Y-%m-%d;24:00"), "Date;Time")), dates)
    table = read(counting(dates), stamps="end")
    assert_counts(table, dates)
    assert "keep their dates" in table.notes[0]


def test_conflicting_duplicates_name_both_rows_and_the_setting(read):
    text = counting([*HOURS[:3], HOURS[1]])
    message = r"meter.csv, row 5, column 'load_kw'.*reads 3 here but 1 in row 3.*read.duplicates"
    with pytest.raises(DataError, match=message):
        read(text).series("load_kw")
    for rule, value in (("first", 1), ("last", 3), ("mean", 2)):
        assert read(text, duplicates=rule).series("load_kw").frame["load_kw"].iloc[1] == value


def test_gaps_are_listed_and_never_filled(read):
    series = read(counting(HOURS.delete([3, 4, 9]))).series("load_kw")
    assert series.gaps() == [Gap(HOURS[3], 2), Gap(HOURS[9], 1)]
    assert np.flatnonzero(series.regular()["load_kw"].isna()).tolist() == [3, 4, 9]


def test_a_loggers_jitter_is_taken_out(read):
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-3, 4, len(HOURS)), "s")
    assert_counts(read(counting(HOURS + jitter)), HOURS)


def test_a_time_off_the_step_is_refused_or_averaged(read):
    text = counting(HOURS.insert(1, HOURS[0] + pd.Timedelta("20min")))
    with pytest.raises(DataError, match=r"row 3.*task.read.step"):
        read(text).series("load_kw")
    assert read(text, step="1h").series("load_kw").frame["load_kw"].tolist()[:2] == [0.5, 2]


def test_a_reading_without_a_time_is_refused(read):
    with pytest.raises(DataError, match=r"row 3.*no time"):
        read(counting([HOURS[0], "", HOURS[2]])).series("load_kw")


def test_a_mistyped_year_cannot_fill_the_memory(read):
    stamps = [*pd.date_range("2021-03-01", periods=9, freq="min"), "2121-03-01 00:09"]
    with pytest.raises(LimitError, match="2121"):
        read(counting(stamps)).series("load_kw").regular()
