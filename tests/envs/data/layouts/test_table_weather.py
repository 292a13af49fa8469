"""Every weather layout gives a known sky at the right time, in our units."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from feedergym.envs.data import describe_file, read_table

PLACE = pvlib.location.Location(44.0, -123.0, altitude=150)
MINUTES = pd.date_range("2021-06-14", periods=3 * 1440, freq="min", tz="UTC")
SKY = PLACE.get_clearsky(MINUTES + pd.Timedelta("30s"), model="haurwitz")["ghi"].set_axis(MINUTES)
PACIFIC = "Etc/GMT+8"


def means(step, zone="UTC", label="left"):
    return SKY.resample(step, label=label).mean().round(1).tz_convert(zone).items()


def snapshots(minute):
    return SKY[minute::60].round(1).items()


def lines(top, rows, foot=""):
    return top + "".join(row + "\n" for row in rows) + foot


METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
METEO += "44.0,-123.0,150.0,-25200,America/Los_Angeles,GMT-7\n\n"
PVGIS = "Latitude (decimal degrees):\t44.000\nLongitude (decimal degrees):\t-123.000\n"
PVGIS += "Elevation (m):\t150\n"
LEGEND = "\nT2m: 2-m air temperature (degree Celsius)\nInt: 1 means, reconstructed\n\nPVGIS (c)\n"


def open_meteo(header, readings, cells="{}", foot=""):
    rows = (f"{t:%Y-%m-%dT%H:%M},68,{cells.format(g, g / 2)}" for t, g in readings)
    return lines(f"{METEO}time,temperature_2m (°F),{header}\n", rows, foot)


def pvgis_epw():
    top = "LOCATION,unknown,-,unknown,ECMWF/ERA,unknown,44,-123,-8,150\n"
    top += "COMMENTS 2,Irradiance Time Offset (h):-0.8333\nDATA PERIODS,1,1\n"
    rows = (f"{t:%Y,%m,%d},{t.hour + 1},0,?,20{',0' * 6},{g}{',0' * 21}" for t, g in snapshots(10))
    return lines(top, rows)


def pvgis_json():
    hours = [{"time": f"{t:%Y%m%d:%H%M}", "G(i)": g, "T2m": 20, "Int": 0} for t, g in snapshots(10)]
    place = {"latitude": 44, "longitude": -123, "elevation": 150}
    inputs = {"location": place, "mounting_system": {"fixed": {"slope": {"value": 0}}}}
    return json.dumps({"inputs": inputs, "outputs": {"hourly": hours}, "meta": {"inputs": {}}})


def bsrn():
    top = "*U0001\n 99  6 2021  1\n*U0004\n -1 -1 -1\n 13  4\nRoad\nXXX" + " " * 20 + "XXX\nXXX"
    top += " " * 15 + "XXX\n 134.000  57.000  150 XXXXX\n -1 -1 -1\n  -1 -1\n*U0100\n"
    rest = "   0.0    0    0      0   0.0    0    0"
    rows = (
        f" {t.day:2} {t.hour * 60 + t.minute:4}   {g:4.0f}{rest}\n"
        f"{' ' * 11}   0{rest}     20.0  50.0 1000"
        for t, g in means("10min")
    )
    return lines(top, rows)


def crn():
    rest = "0    20.0 C 0    50 0 -99.000 -9999.0  1000 0   2.00 0"
    return lines(
        "",
        (
            f"99999 {t:%Y%m%d %H%M} {t:%Y%m%d %H%M}      3 -123.00   44.00    20.0     0.0 "
            f"{g:6.0f} {rest}"
            for t, g in means("5min", label="right")
        ),
    )


def solrad():
    rest = "     0.0 0" * 4 + "     0.000" * 4
    rows = [
        f" {t.year} {t.dayofyear:3} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2}  0.000  90.00 "
        f"{g:7.1f} 0{rest}"
        for t, g in means("3min", label="right")
    ]
    top = " Example Butte\n   44.00000 -123.00000 150 -8  version 1\n"
    return lines(top, rows[:480]) + lines(top, rows[480:])


def srml():
    rows = (f"{t.dayofyear}\t{100 * (t.hour + 1)}\t{g}\t12\t20\t12" for t, g in means("h", PACIFIC))
    return lines("99999\t2021\t1000\t0\t9300\t0\n", rows)


def cams():
    top = "# Title: CAMS\n# Latitude (positive North, ISO 19115): 44.0\n"
    top += "# Longitude (positive East, ISO 19115): -123.0\n# Altitude (m): 150.00\n"
    top += "# Time reference: Universal time (UT)\n"
    top += "# Summarization (integration) period: 0 year 0 month 0 day 0 h 15 min 0 s\n"
    quarter = pd.Timedelta("15min")
    rows = (f"{t:%FT%T}.0/{t + quarter:%FT%T}.0;0;{g / 4};1" for t, g in means("15min"))
    return lines(top + "# Observation period;TOA;GHI;Reliability\n", rows)


def solaranywhere(method, readings):
    top = f'0,"Butte, US",NA,-8,44,-123,150,"Type: Timeseries / Averaging Method: {method}"\n'
    top += (
        "ObservationTime(LST),Global Horizontal Irradiance (GHI) W/m2,AmbientTemperature (deg C)\n"
    )
    return lines(top, (f"{t.tz_convert(PACIFIC):%m/%d/%Y %H:%M},{g},20" for t, g in readings))


HOUR_ENDS = list(means("h", "Etc/GMT+7", "right"))
GHI = "shortwave_radiation (W/m²)"
FILES = {
    "Open-Meteo": open_meteo(GHI, HOUR_ENDS),
    "Open-Meteo, quarter hours": open_meteo(GHI, means("15min", "Etc/GMT+7", "right")),
    "Open-Meteo, instants": open_meteo(
        "shortwave_radiation_instant (W/m²)", SKY[::60].tz_convert("Etc/GMT+7").items()
    ),
    "Open-Meteo, parts": open_meteo(
        "direct_radiation (W/m²),diffuse_radiation (W/m²)", HOUR_ENDS, "{1},{1}"
    ),
    "Open-Meteo, with days": open_meteo(
        GHI, HOUR_ENDS, foot="\ntime,rain_sum (mm)\n2021-06-14,0\n2021-06-15,1\n"
    ),
    "Open-Meteo, Unix time": lines(
        f"{METEO}time,{GHI}\n", (f"{t.timestamp():.0f},{g}" for t, g in HOUR_ENDS)
    ),
    "PVGIS, typical": lines(
        f"{PVGIS}Irradiance Time Offset (h): 0.1667\nmonth,year\n6,2021\ntime(UTC),T2m,G(h)\n",
        (f"{t:%Y%m%d:%H}00,20,{g}" for t, g in snapshots(10)),
        LEGEND,
    ),
    "PVGIS, hourly": lines(
        f"{PVGIS}Radiation database:\tERA5\n\nSlope: 0 deg. \ntime,Gb(i),Gd(i),Gr(i),T2m,Int\n",
        (f"{t:%Y%m%d:%H%M},{g / 2},{g / 2},0,20,0.0" for t, g in snapshots(30)),
        LEGEND,
    ),
    "PVGIS, JSON": pvgis_json(),
    "PVGIS EPW": pvgis_epw(),
    "SAM CSV": lines(
        "Latitude,Longitude,Time Zone,Elevation\n44,-123,-8,150\nYear,Month,Day,Hour,GHI,Tdry\n",
        (f"{t:%Y,%m,%d,%H},{g},20" for t, g in means("h", PACIFIC)),
    ),
    "BSRN": bsrn(),
    "CRN": crn(),
    "SOLRAD": solrad(),
    "SRML": srml(),
    "CAMS": cams(),
    "SolarAnywhere, ends": solaranywhere("End of Period", means("h", label="right")),
    "SolarAnywhere, middles": solaranywhere("Middle of Period", snapshots(30)),
}


def noon(times, ghi):
    turn = np.exp(2j * np.pi * ((times - MINUTES[0]) / pd.Timedelta(days=1)).to_numpy())
    return np.angle(turn @ np.asarray(ghi)) * 1440 / (2 * np.pi)


@pytest.mark.parametrize("name", FILES)
def test_a_layout_gives_the_sky_at_its_time(read, name):
    table = read(FILES[name], "download")
    assert table.layout == name.partition(",")[0]
    series = table.series("ghi_wm2")
    ghi = table.centred(series)["ghi_wm2"]
    assert ghi.mean() == pytest.approx(SKY.mean(), rel=0.01)
    expected = noon(MINUTES + pd.Timedelta("30s"), SKY)
    assert noon(ghi.index + series.step / 2, ghi) == pytest.approx(expected, abs=1.5)
    if table.has("temp_air_c"):
        np.testing.assert_allclose(table.numbers("temp_air_c"), 20)
    assert table.place() == ((None, None) if name == "SRML" else (44, -123))
    said = describe_file(table.path)
    assert "To settle" not in said
    assert "the sun" not in said


def test_open_meteo_gives_the_place_of_the_site_that_is_kept(read):
    text = "location_id," + METEO.splitlines()[0] + "\n0,1,2,NaN,0,GMT,GMT\n1,3,4,5,0,GMT,GMT\n\n"
    text += "location_id,time,rain (inch)\n"
    text += "".join(f"{n},2021-06-14T0{h}:00,{n + h}\n" for n in (0, 1) for h in (1, 2))
    table = read(text, only={"station": "1"})
    assert table.place() == (3, 4)
    rain = table.series("precipitation_in").frame["precipitation_in"]
    assert rain.to_dict() == {pd.Timestamp(f"2021-06-14 0{h}:00Z"): h + 2 for h in (0, 1)}


def test_a_whole_pvgis_year_agrees_with_pvlib(read):
    hours = pd.date_range("2019", periods=8760, freq="h")
    top = PVGIS + "month,year\n" + "".join(f"{m},{2005 + m % 3}\n" for m in range(1, 13))
    rows = (f"{2005 + t.month % 3}{t:%m%d:%H%M},{n % 31},{n % 900}" for n, t in enumerate(hours))
    table = read(lines(top + "time(UTC),T2m,G(h)\n", rows, LEGEND), "tmy.csv", year=2019)
    frame = table.series("temp_air_c", "ghi_wm2").frame
    np.testing.assert_array_equal(frame, pvlib.iotools.read_pvgis_tmy(table.path)[0])
    assert frame.index.tolist() == hours.tz_localize("UTC").tolist()
    assert table.typical_year


def test_tmy2_comes_in_degrees_and_with_a_name_of_two_words(read):
    rows = (Path(pvlib.__file__).parent / "data" / "12839.tm2").read_text().splitlines()[:49]
    table = read("\n".join(rows).replace("MIAMI      ", "MIAMI BEACH"))
    noon_row = table.series("ghi_wm2", "temp_air_c", "wind_speed_ms").frame.loc["1990-01-01 12:00"]
    line = rows[13]  # Hour 13; the columns are those of the TMY2 manual.
    assert noon_row.tolist() == pytest.approx(
        [int(line[17:21]), int(line[67:71]) / 10, int(line[95:98]) / 10]
    )
    assert (table.site.station, table.site.latitude) == ("MIAMI BEACH", 25.8)


@pytest.mark.parametrize(
    "place", ['"Lat (deg N):","40"\n"Long (deg W):","90"', "Latitude (DD),40\nLongitude (DD),-90"]
)
def test_pvwatts_is_placed_in_a_year(read, place):
    top = f"PVWatts Hourly PV Performance Data\n{place}\n\n"
    top += "Month,Day,Hour,DC Array Output (W),AC System Output (W)\n"
    table = read(top + "6,10,11,1100,1000\n6,10,12,2200,2000\nTotals,,,3300,3000\n", year=2021)
    pv = table.series("pv_kw").frame["pv_kw"]
    assert pv.to_dict() == {pd.Timestamp(2021, 6, 10, 11): 1, pd.Timestamp(2021, 6, 10, 12): 2}
    assert (table.place(), table.typical_year) == ((40, -90), True)


@pytest.mark.parametrize("name", ["723170TYA.CSV", "703165TY.csv"])
def test_real_typical_years_agree_with_the_sun(name):
    path = Path(pvlib.__file__).parent / "data" / name
    assert read_table(path).has("ghi_wm2")
    assert "clear" not in describe_file(path)
