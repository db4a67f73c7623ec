"""Tables as agencies publish them. Each remedy is tested by following it."""

import datetime
import io
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import symepi
from symepi.errors import Place
from symepi.language.csv.date_cells import week_start
from symepi.language.csv.options import Options
from symepi.language.csv.tables import read_records
from symepi.language.system import Stratum
from symepi.model.model import system_of

pytestmark = pytest.mark.filterwarnings("error::symepi.SymepiWarning")
STRATA = {"age": ["child", "adult"], "patch": 3, "land": ["Peru", "Chad"]}
ECDC = "dateRep,day,month,year,cases\n01/04/2020,1,4,2020,7\n31/03/2020,31,3,2020,5\n"
JHU = """Province/State,Country/Region,Lat,Long,3/31/20,4/1/20
,Peru,-9.19,-75.01,5,7
,Chad,15.45,18.73,1,2
Tasmania,Australia,-42.88,147.32,0,3
"Wales, New South",Australia,-33.86,151.2,4,4
"""


@pytest.fixture
def read(tmp_path):
    def read(key, content, model_origin="2020-03-30", **options):
        (tmp_path / "table.csv").write_text(content, encoding="utf-8")
        parameters = {key: {"file": str(tmp_path / "table.csv"), **options}}
        keys = {"strata": STRATA, "parameters": parameters, "initial": {"S": 1}}
        model = symepi.Model(origin=model_origin, **keys)
        value = system_of(model).parameters[key.partition("[")[0]].value
        if hasattr(value, "times"):
            return dict(zip(value.times.tolist(), value.values.tolist(), strict=True))
        return value.dense().tolist() if hasattr(value, "dense") else value.value

    return read


@pytest.mark.parametrize(
    "content",
    [
        ECDC,
        "day,date,n\n31,2020-03-31,5\n1,2020-04-01,7\n",
        "time,date,n\n10,2020-03-31,5\n11,2020-04-01,7\n",
        "Year,Month,Day,n\n2020,3,31,5\n2020,04,01,7\n",
        "Tag;Monat;Jahr;n\n31;Mar;2020;5\n1;April;2020;7\n",
        "year,month,day,n\n2020.0,3.0,31.0,5\n2020.0,4.0,1.0,7\n",
        "date,day,n\n2020-03-31,31.0,5\n2020-04-01,1.0,7\n",
        "year,week,day,n\n2020,14,2,5\n2020,14,3,7\n",
        "date,n\n20200331,5\n20200401,7\n",
        "20200331,5\n20200401,7\n",
        "date,n\n31mar2020,5\n01apr2020,7\n",
        "date,n\n2020-03-31T00:00:00Z,5\n2020-04-01T00:00:00Z,7\n",
        "date,n\n2020/03/31 00:00:00+00:00,5\n2020/04/01 00:00:00+00:00,7\n",
        "date,n\n3/31/2020 12:00:00 AM,5\n4/1/2020 12:00:00 AM,7\n",
        "areaCode,areaName,date,fips,n\nE9,England,2020-04-01,53,7\nE9,England,2020-03-31,53,5\n",
        "published,day,n\n2021-01-01,1,5\n2021-01-01,2,7\n",
        "x,n,updated\n1,5,2021-01-01\n2,7,2021-01-01\n",
        "season,onset,n\n2019-20,2020-03-31,5\n2019-20,2020-04-01,7\n",
        "reported,date,n\n2020-04-05,2020-03-31,5\n2020-04-09,2020-04-01,7\n",
        "date,deaths,c\n2020-03-31,0,5\n2020-04-01,1,7\n",
        "place,2020-03-31,2020-04-01\nPeru,5,7\n",
        "Cases\n20200331,20200401\n5,7\n",
        "time,1,2\ndeaths,0,1\nc,5,7\n",
    ],
)
def test_the_time_is_found(read, content):
    assert read("c", content) == {1: 5, 2: 7}


@pytest.mark.parametrize(
    ("content", "days"),
    [
        ("year,week,n\n2020,14,5\n2021,1,7\n", [0, 280]),
        ("week,n\n2020-W14,5\n2020-W53,7\n", [0, 273]),
        ("country,year_week,n\nPeru,2020-14,5\nPeru,2020-15,7\n", [0, 7]),
        ("MMWR Year,MMWR Week,n\n2020,14,5\n2021,1,7\n", [-1, 279]),
        ("epiweek,n\n202014,5\n202015,7\n", [-1, 6]),
        ("year,month,n\n2020,4,5\n2020,5,7\n", [2, 32]),
        ("month,n\n2020-04,5\n2020-05,7\n", [2, 32]),
        ("period,n\nApr 2020,5\nMay 2020,7\n", [2, 32]),
        ("year,n\n2020,5\n2021,7\n", [-89, 277]),
        ("Country Name,2020,2021\nPeru,5,7\n", [-89, 277]),
        ("year,day,n\n2020,366,5\n2021,1,7\n", [276, 277]),
        ("year,month,day,n\n2020,4,40,5\n2020,5,70,7\n", [40, 70]),
        ("date,time,n\n2020-03-30,06:00,5\n2020-03-30,18:00,7\n", [0.25, 0.75]),
        ("dateRep,day,month,year,n\n01/04/2020,1,4,2020,5\n02/04/2020,2,4,2020,7\n", [2, 3]),
    ],
)
def test_weeks_months_and_years_stand_for_their_first_day(read, content, days):
    assert read("c", content) == dict(zip(days, [5, 7], strict=True))


def test_a_table_keeps_its_own_origin_and_rules(read):
    assert read("c", ECDC, origin="2020-03-31") == {0: 5, 1: 7}
    assert read("c", "year,week,n\n2020,9,5\n2021,61,7\n", model_origin=None) == {9: 5, 61: 7}
    assert read("c", "year,n\n2020,5\n", model_origin=None) == {2020: 5}
    with pytest.warns(symepi.SymepiWarning, match='origin = "2020-03-31"'):
        assert read("c", ECDC, model_origin=None) == {0: 5, 1: 7}


@given(st.dates(datetime.date(1000, 2, 1), datetime.date(9000, 1, 1)))
def test_weeks_agree_with_the_standard_library(date):
    year, week, day = date.isocalendar()
    assert week_start(year, week, False).date() == date - datetime.timedelta(day - 1)
    # An MMWR week belongs to the year of its Wednesday.
    wednesday = date - datetime.timedelta(day - 3)
    number = (wednesday.timetuple().tm_yday + 6) // 7
    assert week_start(wednesday.year, number, True).date() == wednesday - datetime.timedelta(3)


@pytest.mark.parametrize(
    "content",
    [
        "land,date,n\nPeru,2020-03-31,5\nChad,2020-03-31,1\nChad,2020-04-01,2\nPeru,2020-04-01,7\n",
        "dateRep,day,Chad,Peru\n31/03/2020,31,1,5\n01/04/2020,1,2,7\n",
        "time,date,c[Peru],c[Chad],d[Peru]\n1,2020-03-31,5,1,0\n2,2020-04-01,7,2,0\n",
        JHU[: JHU.index("Tasmania")],
    ],
)
def test_series_over_strata(read, content):
    assert read("c[land]", content) == {1: [5, 1], 2: [7, 2]}


def test_dates_in_a_title_are_no_header(read):
    for title in ("From,2020-01-01,to,2020-02-01", "Period,2020-01-01,2020-02-01"):
        assert read("C[age,age]", f"{title}\n,child,adult\nchild,1,2\nadult,3,4\n") == [
            [1, 2],
            [3, 4],
        ]


def remedy_keys(message):
    return tomllib.loads(re.search(r"(\w+ = .*?) beside the file's name", str(message))[1])


@pytest.mark.parametrize(
    ("key", "content", "expected"),
    [
        ("c", JHU, {1: 5, 2: 7}),
        ("c[land]", JHU, {1: [5, 1], 2: [7, 2]}),
        ("c", "date,long,short\n2020-03-31,5,0\n", {1: 5}),
        ("c", "date,cases,deaths\n2020-03-31,5,0\n", {1: 5}),
        ("c", "land,sex,t,n\nPeru,f,1,5\nPeru,m,1,6\nChad,f,1,7\nChad,m,1,8\n", 5),
        ("c", "date,n\n01/04/2020,5\n02/04/2020,7\n", {2: 5, 3: 7}),
        ("c", "year,week,n\n2014,53,5\n", {-1919: 5}),
        ("c", "week,n\n1,5\n", {1: 5}),
        ("c", "date,n\n43921,5\n", {43921: 5}),
        ("c", "place,elapsed,n\nPeru,1,5\n", {1: 5}),
        ("c", "start,end,n\n2020-03-30,2020-04-05,5\n2020-04-06,2020-04-12,7\n", {0: 5, 7: 7}),
        ("c", "place,date,mean\nx,2020-03-30,\nx,2020-03-31,5\nx,2020-04-01,\n", {1: 5}),
        ("c", "t,n\n0,NA\n1,5\n2,\n3,7\n", {1: 5, 3: 7}),
        ("c[age]", "t,age,n\n0,child,1\n0,adult,2\n5,child,3\n", {0: [1, 2], 5: [3, 2]}),
        ("c[age]", "t,child,adult,unknown\n0,1,2,9\n1,3,4,9\n", {0: [1, 2], 1: [3, 4]}),
        ("N[age]", "group,a,b\nAll ages,3,7\nchild,1,3\nadult,2,4\nNot stated,0,0\n", [1, 2]),
        ("N[age]", "year,age,n\n2019,child,1\n2019,adult,2\n2020,child,3\n2020,adult,4\n", [1, 2]),
        ("N[age]", "age,sex,n\nchild,f,1\nchild,m,5\nadult,f,2\nadult,m,6\n", [1, 2]),
        ("N[age]", "age,people\nchild,NA\nadult,2\n", [0, 2]),
        ("N[age]", "age;people\nchild;1.500\nadult;2\n", [1.5, 2]),
        ("N[age]", "people\n10\n20\n", [10, 20]),
        (
            "N[land]",
            "name,code,2019,2020\nCuba,CUB,1,2\nPeru,PER,3,4\nFiji,FJI,0,0\nChad,TCD,5,6\n",
            [3, 5],
        ),
        ("C[age,age]", "1.5,2\n3,4\n", [[1.5, 2], [3, 4]]),
        ("C[age,age]", '"X1","X2"\n1.5,2\n3,4\n', [[1.5, 2], [3, 4]]),
        ("C[age,age]", '"","V1","V2"\n"1",1.5,2\n"2",3,4\n', [[1.5, 2], [3, 4]]),
        ("C[age,age]", ",0,1\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]]),
        ("M[patch,patch]", "0,1,1\n1,0,1\n1,1,0\n", [[0, 1, 1], [1, 0, 1], [1, 1, 0]]),
        ("M[patch,patch]", "0 .5 1\n1 0 1\n1 1 0\n", [[0, 0.5, 1], [1, 0, 1], [1, 1, 0]]),
    ],
)
def test_remedies_work_when_followed(read, key, content, expected):
    options = {}
    with pytest.raises((symepi.ModelError, symepi.SymepiWarning)):
        read(key, content)
    for _ in range(4):
        try:
            found = read(key, content, **options)
            break
        except (symepi.ModelError, symepi.SymepiWarning) as problem:
            options |= remedy_keys(problem)
    else:
        pytest.fail(f"{options} did not help")
    assert found == expected


def test_the_other_choices_of_the_remedies(read):
    assert read("c", "date,n\n04/01/2020,5\n", day_first=False) == {2: 5}
    assert read("c", "t,n\n0,\n1,5\n", gaps=0) == {0: 0, 1: 5}
    wide = "t,child,adult\n0,0,1\n1,,2\n4,8,3\n"
    assert read("c[age]", wide, gaps="skip", interpolate="linear")[1] == [2, 2]
    matrix = read("M[patch,patch]", "0,1,1\n1,0,1\n1,1,0\n", by="label")
    assert matrix == [[0, 1, 0], [1, 0, 0], [0, 0, 0]]
    assert read("c", JHU, where={"Province/State": "Tasmania"}) == {1: 0, 2: 3}
    assert read("c[land]", JHU, column="4/1/20", others="skip") == [7, 2]
    assert read("N", "land,year,n\nPeru,2020,33\nChad,2020,16\n", where={"land": "Chad"}) == 16
    dated = "age,date,n\nchild,2020-01-01,1\nadult,2020-01-01,2\nchild,2021-01-01,3\n"
    assert read("N[age]", dated, where={"date": datetime.date(2020, 1, 1)}) == [1, 2]


@pytest.mark.parametrize("form", ["%.18e", "%.16f", "%.3f", "%g"])
def test_labels_as_numpy_writes_them(read, form):
    np.savetxt(text := io.StringIO(), [[0, 1, 0.5], [2, 0, 0.25]], form, header="from to rate")
    assert read("M[patch,patch]", text.getvalue()) == [[0, 0.5, 0], [0, 0, 0], [0.25, 0, 0]]


@pytest.mark.parametrize(
    ("key", "content", "options", "message"),
    [
        (
            "N[age]",
            "age,people\nchild,NA\nadult,2\n",
            {},
            "line 2.*'NA' under 'people' is not a finite",
        ),
        ("N[age]", "age,people\nchild,<5\nadult,2\n", {}, "line 2.*'<5'.*not a finite"),
        ("N[age]", "age,people\nchild,NA\nadult,NA\n", {}, "line 2.*'NA'.*not a finite"),
        ("N[age]", "age,year,people\nchild,2020,NA\nadult,2020,NA\n", {}, "line 2.*'NA'"),
        ("N[age]", "age,people\nchild,\nadult,2\n", {}, "line 2.*is empty"),
        ("N[age]", "age,people\nchlid,1\nadult,2\n", {}, "correct the label on line 2"),
        ("c", "year,month,day,n\n2021,2,29,1\n", {}, "line 2.*not a date"),
        ("c", "month,day,n\n3,31,1\n4,1,2\n", {}, "without a year"),
        ("c", "date,n\n2020-03,1\n2020-04,2\n", {}, "a week or a month"),
        ("c", "t,n\n0,1\n,2\n", {"gaps": 0}, "line 3.*time is missing"),
        ("c", JHU, {"where": {"Country/Region": "Peruu"}}, "Did you mean 'Peru'"),
        ("c", JHU, {"where": {"Country": "Peru"}}, "Did you mean 'Country/Region'"),
        ("c", JHU, {"gaps": "skp"}, "Did you mean 'skip'"),
        ("C[age,age]", "1,2,3\n4,5,6\n", {"by": "position"}, "2 x 2 numbers, not 2 rows of 3"),
        ("C[age,age]", "7,8\n1,2\n4,5\n", {"by": "position"}, "not 3 rows of 2"),
    ],
)
def test_the_cause_is_the_right_one(read, key, content, options, message):
    with pytest.raises(symepi.ModelError, match=f"(?s){message}"):
        read(key, content, **options)


def test_observations_keep_their_gaps_and_repeats(tmp_path):
    axes = [Stratum("land", ("Peru", "Chad", "Fiji"))]
    options = Options(model_origin=datetime.datetime(2020, 3, 30), name="cases")
    long = pd.DataFrame(
        {
            "land": ["Chad", "Peru", "Peru", "Chad"],
            "date": pd.to_datetime(["2020-04-01", "2020-03-31", "2020-04-01", "2020-03-31"]),
            "cases": [0, 5, np.nan, 1.234],
            "deaths": 0,
        }
    )
    wide = long.pivot(index="date", columns="land", values="cases")
    long.to_csv(tmp_path / "long.csv")
    dataset = long.set_index(["date", "land"]).to_xarray()
    for source in (long, wide, wide.T, dataset, tmp_path / "long.csv"):
        found = read_records(source, axes, Place(), options)
        times = np.broadcast_to(found.times[:, None], found.values.shape)
        cells = zip(times.flat, found.entries.flat, map(str, found.values.flat), strict=True)
        assert sorted(cells) == [(1, 0, "5.0"), (1, 1, "1.234"), (2, 0, "nan"), (2, 1, "0.0")]
    weekly = pd.DataFrame({"year": 2020, "week": [15, 14, 14], "n": [1, 2, 3]})
    found = read_records(weekly, [], Place(), options)
    assert (found.times.tolist(), found.ends.tolist()) == ([7, 0, 0], [14, 7, 7])


PAIRS = "ISO_YEAR,MMWR_YEAR,ISO_WEEK,MMWR_WEEK,n\n2015,2014,1,53,5\n2015,2015,2,1,7\n"


@pytest.mark.parametrize(
    ("content", "options", "dates"),
    [
        (PAIRS, {}, "2014-12-29 2015-01-05"),
        (PAIRS, {"weeks": "mmwr"}, "2014-12-28 2015-01-04"),
        (PAIRS, {"time_column": "MMWR_WEEK"}, "2014-12-28 2015-01-04"),
        ("year,iso_year,week,n\n2019,2020,1,5\n2020,2020,2,7\n", {}, "2019-12-30 2020-01-06"),
        ("iso_year,year,month,n\n2020,2021,1,5\n2021,2021,2,7\n", {}, "2021-01-01 2021-02-01"),
        ("Jahr;KW;n\n2021;1;5\n2021;2;7\n", {}, "2021-01-04 2021-01-11"),
        ("semana epidemiológica,año,n\n1,2021,5\n2,2021,7\n", {}, "2021-01-03 2021-01-10"),
        ("semana,n\n202053,5\n202101,7\n", {}, "2020-12-28 2021-01-04"),
        ("year,quarter,n\n2021,Q1,5\n2021,Q4,7\n", {}, "2021-01-01 2021-10-01"),
        ("TIME_PERIOD,n\n2021-Q1,5\n2021-Q2,7\n", {}, "2021-01-01 2021-04-01"),
        ("place,Q1 2021,Q2 2021\nPeru,5,7\n", {}, "2021-01-01 2021-04-01"),
        ("geo,TIME_PERIOD,n\nPE,2020,5\nPE,2021,7\n", {}, "2020-01-01 2021-01-01"),
    ],
)
def test_the_parts_of_a_date_belong_together(read, content, options, dates):
    days = (pd.to_datetime(dates.split()) - pd.Timestamp("2020-03-30")).days
    assert read("c", content, **options) == dict(zip(days, [5, 7], strict=True))


@pytest.mark.parametrize(
    ("content", "origin", "days"),
    [
        ("place,Time,n\nPeru,2020,5\nPeru,2021,7\n", "2020-03-30", [-89, 277]),
        ("SE,n\n202014,5\n202015,7\n", "2020-03-30", [0, 7]),
        ("Jahr,Sterbewoche,c\n2020,14,5\n2020,15,7\n", "2020-03-30", [0, 7]),
        ("Jahr,KW,c\n2020,14,5\n2020,15,7\n", None, [89, 96]),
    ],
)
def test_remedies_make_dates_of_numbers(read, content, origin, days):
    with pytest.raises((symepi.ModelError, symepi.SymepiWarning)) as problem:
        read("c", content, origin)
    assert read("c", content, origin, **remedy_keys(problem.value)) == dict(
        zip(days, [5, 7], strict=True)
    )


@pytest.mark.parametrize(
    ("content", "message", "edit", "expected"),
    [
        ("SE,n\n14,5\n", "look like weeks", ("SE,n\n", "year,week,n\n2020,"), {0: 5}),
        ("time,n\n2020,5\n", "title the column t", ("time", "t"), {2020: 5}),
        ("t,n\n0,1\n1,<5\n", "stand for it", ("<5", "2"), {0: 1, 1: 2}),
        ("x,Week 14,Week 15\na,5,7\n", "2021-W01", ("Week ", "2020-W"), {0: 5, 7: 7}),
        (
            "year,week,n\n2019,52,1\n2019,1,2\n2020,2,3\n",
            "write 2020",
            ("2019,1", "2020,1"),
            {-98: 1, -91: 2, -84: 3},
        ),
        (
            "season,week,n\n2019/20,51,1\n2019/20,52,2\n2019/20,1,3\n",
            r"year of each week, as in 2021\.$",
            ("season,week,n\n2019/20,51,1\n2019/20,52,2\n2019/20", "year,week,n\n2020"),
            {-91: 3},
        ),
    ],
)
def test_remedies_that_edit_the_table(read, content, message, edit, expected):
    with pytest.raises((symepi.ModelError, symepi.SymepiWarning), match=message):
        read("c", content)
    assert read("c", content.replace(*edit)) == expected


def test_without_an_origin_numbers_stay_numbers(read):
    assert read("c", "KW,Jahr,c\n1,2021,5\n2,2021,7\n", None) == {1: 5, 2: 7}
    assert read("c", "t,quarter,c\n1,2021-Q1,5\n2,2021-Q2,7\n", None) == {1: 5, 2: 7}
    assert read("c", "Period,c\n2020,5\n2021,7\n", None) == {2020: 5, 2021: 7}


@pytest.mark.parametrize(
    ("times", "given", "added"),
    [
        ("2020-03-30 2020-03-31 2020-04-03", [0, 1, 4], [2, 3]),
        ("2020-03-30 2020-04-06 2020-04-20", [0, 7, 21], [14]),
        ("2020-W14 2020-W16 2020-W18", [0, 14, 28], [7, 21]),
        ("2020-04-01 2020-05-01 2020-07-01", [2, 32, 93], [63]),
        ("2020-03-31 2020-04-30 2020-06-30", [1, 31, 92], [62]),
        ("2020-Q2 2020-Q4", [2, 185], [93]),
        ("0 1 3", [0, 1, 3], [2]),
        ("0 30 60", [0, 30, 60], []),
    ],
)
def test_gaps_of_zero_cover_missing_rows(read, times, given, added):
    content = "time,n\n" + "".join(f"{time},5\n" for time in times.split())
    assert read("c", content, gaps=0) == dict.fromkeys(given, 5) | dict.fromkeys(added, 0)


def test_uneven_times_get_no_rows(read):
    with pytest.warns(symepi.SymepiWarning, match="no regular spacing"):
        assert read("c", "t,n\n0,1\n30,2\n45,\n", gaps=0) == {0: 1, 30: 2, 45: 0}
