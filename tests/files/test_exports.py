"""Made-up figures in the styles of well-known sources."""

import numpy as np
import pytest

import lagwise as lw
from tests.files.helpers import check, read

NAN = np.nan


def test_fred():
    content = "DATE,DGS10\n2023-12-21,3.89\n2023-12-22,3.90\n2023-12-25,.\n2023-12-26,3.88\n"
    check(read(content), "2023-12-21", "B", DGS10=[3.89, 3.9, NAN, 3.88])


def test_eurostat():
    content = (
        "freq,unit,geo\\TIME_PERIOD\t2023-Q3 \t2023-Q4 \t2024-Q1 \n"
        "Q,PC,AT\t1.5 \t1.7 p\t: \n"
        "Q,PC,BE\t: c\t2.25 e\t2.5 \n"
    )
    check(read(content), "2023-07-01", "QS", **{"Q,PC,AT": [1.5, 1.7, NAN], "Q,PC,BE": [NAN, 2.25, 2.5]})


def test_world_bank():
    content = (
        '\ufeff"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        '"Country Name","Country Code","Indicator Name","1960","1961","1962","1963",\n'
        '"Aruba","ABW","Population, total","","55811","56682","57475",\n'
        '"Korea, Rep.","KOR","Population, total","251","258","265","273",\n'
    )
    check(read(content), 1960, None, Aruba=[NAN, 55811, 56682, 57475], **{"Korea, Rep.": [251, 258, 265, 273]})


def test_ecb():
    content = "Date,USD,CYP,JPY,\n2024-01-09,1.094,N/A,157.5,\n2024-01-08,1.0946,N/A,158.1,\n2024-01-05,1.09,N/A,159,\n"
    check(read(content), "2024-01-05", "B", USD=[1.09, 1.0946, 1.094], JPY=[159, 158.1, 157.5])


def test_bundesbank():
    content = (
        '"";BBK01.X;BBK01.X_FLAGS\n"";Rendite;\nDezimalstellen;2;\nEinheit;Prozent;\n'
        "Stand vom;03.04.2024 10:11:12 Uhr;\n"
        "2024-01;2,17;\n2024-02;.;Kein Wert vorhanden\n2024-03;2,35;\n2024-04;2,4;\n"
    )
    check(read(content), "2024-01-01", "MS", Rendite=[2.17, NAN, 2.35, 2.4])


def test_destatis():
    content = (
        "Tabelle: 61111-0002\nVerbraucherpreisindex: Deutschland, Monate;;;\n;;Index;Veränderung\n;;2020=100;in (%)\n"
        "2023;November;117,3;+3,2\n2023;Dezember;117,4;+3,7\n2024;Januar;117,6;-\n2024;Februar;...;...\n"
        "__________\n© Statistisches Bundesamt, 2024\nStand: 20.02.2024 / 10:11:12\n"
    )
    frame = read(content.encode("cp1252"))
    check(frame, "2023-11-01", "MS", Index=[117.3, 117.4, 117.6], Veränderung=[3.2, 3.7, NAN])


def test_ons():
    content = (
        '"Title","Jobless rate"\n"CDID","MGSX"\n"Unit","%"\n"Release date","13-02-2024"\n"Important notes",\n'
        '"2022","3.7"\n"2023","4.0"\n"2023 Q3","4.1"\n"2023 Q4","3.8"\n"2023 NOV","3.9"\n"2023 DEC","4.2"\n'
    )
    with pytest.warns(lw.DataWarning, match="lines 6 to 9"):
        check(read(content), "2023-11-01", "MS", **{"Jobless rate": [3.9, 4.2]})


def test_labour_statistics():
    content = "series_id   \tyear\tperiod\t  value\tfootnote_codes\n" + "".join(
        f"CUUR0000SA0 \t{year}\t{period}\t  {value}\t\n"
        for year, period, value in [(2023, "M11", 7.1), (2023, "M12", 6.7), (2023, "M13", 4.7), (2024, "M01", 8.4)]
    )
    check(read(content), "2023-11-01", "MS", value=[7.1, 6.7, 8.4])


def test_noaa_carbon_dioxide():
    content = (
        "# Monthly means, from 1958 on.\n#\nyear,month,decimal date,average,ndays\n"
        "1958,3,1958.2027,315.70,28\n1958,4,1958.2877,-99.99,30\n1958,5,1958.3699,317.51,25\n"
    )
    check(read(content, missing=-99.99), "1958-03-01", "MS", average=[315.7, NAN, 317.51], ndays=[28, 30, 25])


def test_noaa_buoy():
    content = (
        "#YY  MM DD hh mm WDIR WSPD\n#yr  mo dy hr mn degT m/s\n"
        "2024 01 01 00 20 210  5.0\n2024 01 01 00 10  MM  6.0\n2024 01 01 00 00 200  7.5\n"
    )
    check(read(content, missing="MM"), "2024-01-01", "10min", WDIR=[200, NAN, 210], WSPD=[7.5, 6, 5])


def test_noaa_index_without_a_header():
    rows = "".join(
        f" {year}" + "".join(f"{year - 1950 + month / 100:7.2f}" for month in range(12)) + "\n"
        for year in (1950, 1951, 1952)
    )
    frame = read(f" 1950 1952\n{rows}  -99.99\n Nino 3 index\n from ERSST V5\n")
    check(frame, "1950-01-01", "MS", value=np.round(np.add.outer(range(3), np.arange(12) / 100).ravel(), 2))


def test_met_office():
    content = (
        "Oxford\nLocation: 450900E 207200N, Lat 51.761 Lon -1.262, 63 metres amsl\nMissing data is marked by ---.\n"
        "   yyyy  mm   tmax    tmin      af    rain\n              degC    degC    days      mm\n"
        "   2023  10   17.1     9.5       0   130.0\n   2023  11   11.2     ---       3    80.1*\n"
        "   2023  12   10.1     5.2       4    99.5\n   2024   1    8.4     2.7       9    62.8  Provisional\n"
    )
    frame = read(content, columns=["tmin", "rain"])
    check(frame, "2023-10-01", "MS", tmin=[9.5, NAN, 5.2, 2.7], rain=[130, 80.1, 99.5, 62.8])


def test_open_meteo():
    content = (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n52.5,13.4,38.0,0,GMT\n\ntime,temperature_2m (°C)\n"
        "2024-01-01T00:00,5.1\n2024-01-01T01:00,4.9\n2024-01-01T02:00,4.4\n"
    )
    check(read(content), "2024-01-01", "h", **{"temperature_2m (°C)": [5.1, 4.9, 4.4]})


def test_yahoo():
    content = (
        "Price,Close,Volume\nTicker,AAPL,AAPL\nDate,,\n"
        "2024-01-04,181.9,719\n2024-01-05,181.2,623\n2024-01-08,185.6,591\n"
    )
    check(read(content), "2024-01-04", "B", Close=[181.9, 181.2, 185.6], Volume=[719, 623, 591])


def test_grid_operator():
    content = '"MTU (CET/CEST)","Price [EUR/MWh]","Currency"\n' + "".join(
        f'"31.01.2024 0{hour}:00 - 31.01.2024 0{hour + 1}:00","{hour}.25","EUR"\n' for hour in range(3)
    )
    check(read(content), "2024-01-31", "h", **{"Price [EUR/MWh]": [0.25, 1.25, 2.25]})


def test_campbell_logger():
    content = (
        '"TOA5","Site","CR1000","1234"\n"TIMESTAMP","RECORD","BattV","AirT"\n'
        '"TS","RN","Volts","Deg C"\n"","","Min","Avg"\n'
        '"2024-01-01 00:00:00",0,12.5,"NAN"\n"2024-01-01 00:30:00",1,12.4,3.5\n"2024-01-01 01:00:00",2,12.6,3.25\n'
    )
    check(read(content), "2024-01-01", "30min", BattV=[12.5, 12.4, 12.6], AirT=[NAN, 3.5, 3.25])


def test_hobo_logger():
    content = (
        '"Plot Title: 1023"\n"#","Date Time, GMT-05:00","Temp, °F","Stopped"\n'
        "1,01/31/24 11:00:00 PM,41.5,\n2,02/01/24 12:00:00 AM,41.25,\n3,02/01/24 01:00:00 AM,40.5,Logged\n"
    )
    check(read(content), "2024-01-31 23:00", "h", **{"Temp, °F": [41.5, 41.25, 40.5]})


def test_smart_meter():
    content = (
        "Zählpunkt;DE000123\nZeitraum;31.01.2024 - 01.02.2024\n\nDatum;Von;Bis;Verbrauch;Status\n"
        "31.01.2024;23:30;23:45;0,125;W\n31.01.2024;23:45;00:00;0,25;W\n01.02.2024;00:00;00:15;1,125;E\n;;Summe;1,5;\n"
    )
    check(read(content.encode("utf-16")), "2024-01-31 23:30", "15min", Verbrauch=[0.125, 0.25, 1.125])


def test_log_with_spaces():
    content = "time temp\n2024-01-01 10:00:00 3.5\n2024-01-01 10:00:05 3.75\n2024-01-01 10:00:10 4\n"
    check(read(content), "2024-01-01 10:00", "5s", temp=[3.5, 3.75, 4])


def test_numpy_savetxt():
    content = "# u y\n1.500000e+00 -2.000000e-01\n5.000000e-01 3.000000e+00\n"
    check(read(content), 0, None, u=[1.5, 0.5], y=[-0.2, 3])


def test_printed_r_series():
    content = "     Qtr1 Qtr2 Qtr3 Qtr4\n1960       129   84  120\n1961  160  124   85  116\n1962  169  140\n"
    check(read(content), "1960-01-01", "QS", value=[NAN, 129, 84, 120, 160, 124, 85, 116, 169, 140])
