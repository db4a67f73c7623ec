"""Tables from CSV files, as spreadsheets and data frames save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import shared

import symepi
from symepi.model.model import system_of

AGE = ["child", "adult", "65+"]
STRATA = {"age": AGE, "patch": 3, "sex": ["f", "m"]}
VECTOR = [1200.5, 30, 0.25]
MATRIX = [[1.5, 2, 3], [4, 5, 0], [7, 0, 9]]


def read(folder, key, content, strata=STRATA, **options):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    parameters = {key: {"file": str(path), **options}}
    model = symepi.Model(strata=strata, parameters=parameters, initial={"S": 1})
    return system_of(model).parameters[key.partition("[")[0]].value


@pytest.mark.parametrize(
    "content",
    [
        "age,n\nchild,1200.5\nadult,30\n65+,0.25\n",
        "65+,0.25\nchild,1200.5\nadult,30",
        "\ufeffage;n\r\nchild;1200,5\r\nadult;30\r\n65+;0,25\r\n",
        "age\tn\r\nchild\t1.200,5\r\nadult\t30\r\n65+\t0,25\r\n".encode("utf-16"),
        "age,n\nchild,1200.5\nadult,30\n65+,0.25\n".encode("utf-16-be"),
        "âge;n\rchild;1\xa0200,5\radult;30\r65+;25%\r".encode("cp1252"),
        'Population, 2020\n\n,,\nAge,2020,\n CHILD ,"1,200.5",\n\nAdult, 30,\n65+,.25,\n',
        "sep=;\nage;n\nchild;1200.5\nadult;3e1\n65+;0.25\nTotal;1230.75\nSource: made up\n",
        '"","age","n"\n"1","child",1200.5\n"2","adult",30\n"3","65+",0.25\n',
        "n,note,age\n1200.5,a,child\n30,,adult\n0.25,c,65+\n",
        "adult,child,65+\n30,1200.5,0.25\n",
        "age,adult,child,65+\npeople,30,1200.5,0.25\n",
        "# made up\nage n\nchild   1200.5\nadult 30\n65+ 0.25\n",
        "age,\tn\nchild,\t1200.5\nadult,\t30\n65+,\t0.25\n",
        ",,\n,age,n\n,child,1200.5\n,adult,30\n,65+,0.25\n",
        "date,age,n\n2020-07-01,child,1200.5\n2020-07-01,adult,30\n2020-07-01,65+,0.25\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*counts days")
def test_vectors(tmp_path, content):
    assert read(tmp_path, "N[age]", content).dense().tolist() == VECTOR


@pytest.mark.parametrize(
    "content",
    [
        ",child,adult,65+\nchild,1.5,2,3\nadult,4,5,0\n65+,7,0,9\n",
        "Contacts\nage;65+;Child;ADULT;Total\nadult;0;4;5;9\n65+;9;7;0;16\nchild;3;1,5;2;6,5\n",
        "child,adult,65+,age,note\n-,-,-\n１．５,2,3,child,seen\n4,5,0,adult\n7,0,9,65+\n",
        "child,adult,65+\nchild,1.5,2,3\nadult,4,5,0\n65+,7,0,9\n",
        "a,b,n\nchild,child,1.5\nchild,adult,2\nchild,65+,3\n"
        "adult,child,4\nadult,adult,5\n65+,child,7\n65+,65+,9\n",
        "to,from,n\nchild,child,1.5\nadult,child,2\n65+,child,3\n"
        "child,adult,4\nadult,adult,5\nchild,65+,7\n65+,65+,9\n",
    ],
)
def test_matrices(tmp_path, content):
    assert read(tmp_path, "C[age,age]", content).dense().tolist() == MATRIX


@pytest.mark.parametrize(
    "content",
    [
        ",0,1,2\n0,0,2,0\n1,0,0,0\n2,1,0,0\n",
        "patch,2,1,0\n2,0,0,1\n0,0,2,0\n1,0,0,0\n",
        "0,1,2\n0,0,2,0\n1,0,0,0\n2,1,0,0\n",
        "0,1,2\n2,0,1\n",
        "from,to,value\n0,1,2\n2,0,1\n",
        ",from,to,value\n0,0,1,2\n1,2,0,1\n",
        "Destination,Origin,rate\nid,id,per day\n1.0,0.0,2\n0.0,2.0,1\n",
    ],
)
def test_numbered_labels(tmp_path, content):
    matrix = read(tmp_path, "M[patch,patch]", content).dense()
    assert matrix.tolist() == [[0, 2, 0], [0, 0, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    "content",
    [
        "age,f,m\nchild,1,2\nadult,3,4\n65+,5,6\n",
        "sex,child,adult,65+\nm,2,4,6\nf,1,3,5\n",
        "x,y,n\nf,child,1\nm,child,2\nf,adult,3\nm,adult,4\nf,65+,5\nm,65+,6\n",
    ],
)
def test_two_strata_are_told_apart_by_their_labels(tmp_path, content):
    assert read(tmp_path, "N[age,sex]", content).dense().tolist() == [[1, 2], [3, 4], [5, 6]]


def test_titles_decide_between_strata_with_the_same_labels(tmp_path):
    strata = {"row": 2, "patch": 2}
    for content in ("patch,row,n\n0,1,5\n", "patch,0,1\n0,0,5\n1,0,0\n"):
        assert read(tmp_path, "N[row,patch]", content, strata).dense().tolist() == [[0, 0], [5, 0]]


@pytest.mark.parametrize(
    ("key", "content", "message"),
    [
        ("N[age]", "age;n\nchild;1.200\nadult;30\n65+;5\n", "line 2.*'1.200' is ambiguous"),
        ("N[age]", 'age,n\nchild,5\nadult,"1,200"\n65+,5\n', "line 3.*ambiguous"),
        ("N[age]", "age;n\nchild;1,5\nadult;2.5\n65+;5\n", "one decimal mark"),
        ("N[age]", "age,n\nchild,1,5\nadult,2\n65+,5\n", "more cells than the header"),
        ("N[age]", "age,n\nchild,1,5\nadult,2,5\n65+,5,5\n", "more cells than the header"),
        ("N[age]", "child,1,0\nadult,2,5\n65+,3,5\n", "could hold the values"),
        ("N[age]", "age,n\nchild,1\nadlut,2\n65+,3\n", "line 3.*Did you mean 'adult'"),
        ("N[age]", "age,n\nchild,1\n05-Sep,2\n65+,3\n", "made a date"),
        ("N[age]", "age,n\nchild,1\n65+,3\n", "no value for 'adult'"),
        ("N[age]", "age,n\nchild,1\nadult,2\n65+,3\nChild,4\n", "already given on line 2"),
        ("N[age]", "age,n\nchild,1\nadult,\n65+,3\n", "line 3.*empty"),
        ("N[age]", "age,n\nchild,1\nadult,nan\n65+,3\n", "'nan'.*not a finite"),
        ("N[age]", "age,n\nchild,1\nadult,1e999\n65+,3\n", "not a finite"),
        ("N[age]", "age,a,b\nchild,1,2\nadult,1,2\n65+,3,4\n", "column = .*a, b"),
        ("N[age]", 'age,n,note\nchild,1,"open\nadult,2,\n65+,3,\n', "quote is not closed"),
        ("N[age]", "", "empty"),
        ("N[age]", b"PK\x03\x04rest", "workbook"),
        ("C[age,age]", "1,2,3\n4,5,6\n7,8,9\n", "matched by label"),
        ("C[age,age]", ",child,adult\nchild,1,2\nadult,1,2\n65+,1,2\n", "'65\\+' has no column"),
        ("C[age,age]", ",child,adlt,65+\nchild,1,2,3\n", "Did you mean 'adult'"),
        ("C[age,age]", "from,to,n\nchlid,adlut,1\nchild,adult,2\n", "line 2.*'chlid'"),
        ("C[age,age]", "from,to,n\nchild,adult,NA\nadult,child,2\n", "line 2"),
        ("C[age,age]", "from,to,n\nchild,adult,2\nadult;child;2\n", "another separator"),
        ("M[patch,patch]", "from,to,n\n1,2,5\n2,3,5\n", "'3' is not a label.*from 0 to 2"),
        ("C[age,age]", "from,to,n\nchild,adult,\nadult,child,2\n", "line 2.*empty"),
        ("M[patch,patch]", "from,to,n\n0,1,\n1,0,2\n", "line 2.*empty"),
        ("c", "date,c\n43891,1\n43913,2\n", "date saved as a number"),
        ("c", "time,c\n0,NA\n1,2\n", "line 2.*'NA'"),
        ("c", "time,c\n0,1\n0,2\n", "t = 0 was already given"),
        ("c", "time,c\nO,1\n1,2\n", "line 2.*'O'"),
        ("c", "date,c\n01/02/2020,1\n01/03/2020,2\n", "day or the month"),
        ("c", "date,c\n2020-02-28,1\n2020-02-30,2\n", "line 3.*not a date"),
        ("c[sex]", "time,sex,c\n0,f,1\n0,m,2\n5,f,3\n", "no value for 'm' at t = 5"),
        ("c[sex]", "time,f\n0,1\n5,3\n", "'m' has no column"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, key, content, message):
    with pytest.raises(symepi.ModelError, match=f"(?s){message}"):
        read(tmp_path, key, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    content = "age;a;b\nchild;1.200;0\nadult;30;0\n65+;5;0\n"
    assert read(tmp_path, "N[age]", content, column="A", decimal=",").dense()[0] == 1200
    assert read(tmp_path, "N[age]", content, column="a", decimal=".").dense()[0] == 1.2
    russian = "дети,1\nвзрослые,2\n".encode("cp1251")
    strata = {"age": ["взрослые", "дети"]}
    assert read(tmp_path, "N[age]", russian, strata, encoding="cp1251").dense().tolist() == [2, 1]


@pytest.mark.parametrize(
    "content",
    [
        "time,c\n0,1\n30,0.5\n",
        "30,0.5\n0,1\n",
        "Lockdown\n\nc;Day\n1;0\n0,5;30\n",
        ",t,c\n0,0,1\n1,30,0.5\n",
        "# x c\n0.0e+00 1.0e+00\n3.0e+01 5.0e-01\n",
    ],
)
def test_series(tmp_path, content):
    table = read(tmp_path, "c", content)
    assert (table.times.tolist(), table.values.tolist()) == ([0, 30], [1, 0.5])


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("time,m,f\n0,2,1\n9,4,3\n", [[1, 2], [3, 4]]),
        ("time,sex,c\n9,m,4\n0,f,1\n0,m,2\n9,f,3\n", [[1, 2], [3, 4]]),
        ("time,c\n0,1\n9,3\n", [[1, 1], [3, 3]]),
    ],
)
def test_series_over_a_stratum(tmp_path, content, values):
    assert read(tmp_path, "c[sex]", content).values.tolist() == values
    assert read(tmp_path, "c[sex]", content, interpolate="linear").linear


def test_series_over_numbered_labels(tmp_path):
    table = read(tmp_path, "c[patch]", "time,0,1,2\n0,1,2,0\n1,4,5,6\n")
    assert table.values.tolist() == [[1, 2, 0], [4, 5, 6]]


@pytest.mark.parametrize(
    "dates",
    [
        ("2020-02-28", "2020-03-01"),
        ("2020-02-28 00:00:00", "2020-03-01T00:00"),
        ("28/02/2020", "01/03/2020"),
        ("2/28/2020", "3/1/2020"),
        ("28.02.2020", "01.03.2020"),
        ("28-Feb-20", "1-Mar-20"),
    ],
)
def test_dates_count_days(tmp_path, dates):
    content = f"date,c\n{dates[0]},1\n{dates[1]},2\n"
    assert read(tmp_path, "c", content, origin="2020-02-20").times.tolist() == [8, 10]
    with pytest.warns(symepi.SymepiWarning, match='origin = "2020-02-28"'):
        assert read(tmp_path, "c", content).times.tolist() == [0, 2]


def test_a_sparse_matrix_stays_sparse(tmp_path):
    rows = "".join(f"{k},{(k + 1) % 20000},0.5\n" for k in range(20000))
    matrix = read(tmp_path, "M[patch,patch]", f"from,to,rate\n{rows}", {"patch": 20000})
    assert len(matrix.values) == 20000 and matrix.at(np.array([1, 2])).tolist() == [0.5, 0]


def test_the_uk_tables(tmp_path):
    contacts = shared("corpus", "data", "uk_contacts_prem2017.csv").read_text()
    people = shared("corpus", "data", "uk_population_2020.csv").read_text()
    strata = {"age": contacts.split("\n")[0].split(",")[:0:-1]}
    matrix = read(tmp_path, "C[age,age]", contacts, strata).dense()
    assert max(np.linalg.eigvals(matrix).real) == pytest.approx(11.6794276)
    assert matrix[-1, -2] == 0.8033591132
    assert read(tmp_path, "N[age]", people, strata).dense()[-1] == 3902390


def test_the_school_outbreak(tmp_path):
    content = shared("corpus", "data", "influenza_england_1978_school.csv").read_text()
    table = read(tmp_path, "c", content, column="in_bed", origin="1978-01-21")
    assert (table.times[:3].tolist(), table.values[:3].tolist()) == ([1, 2, 3], [3, 8, 26])


CELLS = st.sampled_from(
    [
        *AGE,
        "f",
        "m",
        "0",
        "1",
        "2",
        "1.5",
        "1,234",
        "",
        "",
        "time",
        "to",
        "from",
        "age",
        "#",
        '"',
        "Total",
        "2020-01-01",
        "1/2/2020",
        "x",
        "-",
        "1e",
    ]
)


@settings(max_examples=200)
@given(
    st.lists(st.lists(CELLS, max_size=4), max_size=5),
    st.sampled_from(",;\t "),
    st.sampled_from(["c", "c[sex]", "c[patch]", "c[patch,patch]", "c[age,sex]"]),
    st.sampled_from([{}, {"interpolate": "step"}, {"column": "x"}]),
)
@pytest.mark.filterwarnings("ignore:.*counts days")
def test_any_table_is_read_or_refused(tmp_path, rows, delimiter, key, options):
    try:
        value = read(tmp_path, key, "\n".join(map(delimiter.join, rows)), **options)
    except symepi.ModelError as error:
        assert "table.csv" in str(error)
    else:
        assert np.isfinite(value.values).all()


def test_the_labels_of_a_small_matrix_may_stand_last(tmp_path):
    content = "m,f,sex\n2,1,f\n4,3,m\n"
    assert read(tmp_path, "C[sex,sex]", content).dense().tolist() == [[1, 2], [3, 4]]
