import gzip
import re
import unicodedata

import pytest

from orgmarket.ops.files.market import load_market
from support.tables import CLEAN, TEXTS, problems, write_folder

DEMAND = "node,resource,budget,cap\n"


def in_header(change):
    return lambda text: change(text.split("\n")[0]) + text[text.index("\n") :]


def in_lines(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace("1200.5", "1.200,5").replace("3000", "3.000")


SAVED_AS = {
    "plain": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked, with tabs": lambda text: text.replace(",", "\t").encode("utf-16-le"),
    "cp1252": lambda text: text.encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons and decimal commas": european,
    "spaces between thousands": lambda text: text.replace("1200.5", "1\xa0200.5"),
    "commas between thousands": lambda text: text.replace("1200.5", '"1,200.5"').replace("3000", '"3,000"'),
    "pipes": lambda text: text.replace(",", "|"),
    "sep line": lambda text: "sep=;\n" + european(text),
    "title": lambda text: 'Plan for 19" racks, 2026\n"draft\n\n' + text,
    "title that is a heading": lambda text: "Resource\n" + text,
    "blank rows": lambda text: "\n" + text.replace("\n", "\n\n , \n,,,\n"),
    "header case": in_header(lambda line: line.title().replace("_", " ")),
    "header spaces": in_header(lambda line: line.replace(",", " ,\xa0")),
    "spaces": lambda text: text.replace(",", " , "),
    "quotes": in_lines(lambda line: ", ".join(f'"{cell}"' for cell in line.split(","))),
    "columns reversed": in_lines(lambda line: ",".join(reversed(line.split(",")))),
    "columns of nothing": in_lines(lambda line: f",{line},,"),
    "a column of remarks": in_lines(lambda line: f"{line},remark"),
    "last cells left off": in_lines(lambda line: line.rstrip(",")),
    "exponent": lambda text: text.replace("3000", "3E+03"),
    "keyword case": lambda text: text.replace("unlimited", "Unlimited"),
    "accent apart, once": lambda text: text.replace("Zoë,us", unicodedata.normalize("NFD", "Zoë,us")),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_ordinary_files_give_the_clean_result(tmp_path, way):
    assert load_market(write_folder(tmp_path, SAVED_AS[way])) == CLEAN


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('no,us,"1,000",5', "row 2, budget: '1,000' could be 1 or 1000; write it so, or pass --decimal"),
        ("no,us,1,000,5", "row 2: has more cells than the header"),
        ("no,us,1,", "row 2, cap: is empty, which could mean no demand or no limit; write 0 or unlimited"),
        ("no,us,1", "row 2, cap: is empty"),
        ("no,us,,1", "row 2, budget: is empty"),
        ("no,us,NaN,1", "row 2, budget: must be a number, not 'NaN'"),
        ("no,us,1,inf", "row 2, cap: must be a number or \"unlimited\", not 'inf'"),
        ("no,us,TRUE,1", "row 2, budget: must be a number, not 'TRUE'"),
        ("no,us,10³,1", "row 2, budget: must be a number"),
        ("no,us,50%,1", "row 2, budget: must be a number"),
        ("no,us,-1,1", "row 2, budget: must not be negative"),
        ("no,us,1e300,1", "row 2, budget: must be finite and at most"),
        ("no,us,1e999,1", "row 2, budget: '1e999' is too large"),
        ("no,us,1e-999,1", "row 2, budget: '1e-999' is too small"),
        ("#REF!,us,1,1", "row 2, node: holds the spreadsheet error #REF!"),
        ("acne,us,1,1", "row 2, node: unknown node 'acne'; did you mean 'acme'?"),
        ("no,us,1,1\n\nno,us,2,2", "row 4: 'us' at 'no' is given twice (first at m/demand.csv, row 2)"),
        ('no,us,1,1\n"no,us,2,2\nno,global,1,1', "row 3: opens a quote that is never closed"),
        ("Total,,4,4", "row 2, resource: is empty"),
        ("\x1b[31mno,us,1,1", "row 2, node: must be printable text, not '\\x1b[31mno'"),
    ],
)
def test_bad_rows(tmp_path, row, message):
    assert f"m/demand.csv, {message}" in problems(write_folder(tmp_path, demand=DEMAND + row))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"demand": ""}, "m/demand.csv: is empty"),
        ({"resources": None}, "m: has no resources.csv; its columns are resource, converts_to"),
        ({"demand": None, "demnad": DEMAND}, "m: has no demand.csv; rename 'demnad.csv'"),
        ({"Demands": DEMAND}, "'Demands.csv' and 'demand.csv' both hold the demand table"),
        ({"demand": "node,resource,cap"}, "row 1: there is no column 'budget'"),
        ({"demand": "node,resource,budget,cap,curv"}, "'curv' is not known; did you mean 'curve'?"),
        ({"demand": "node,resource,budget,cap,Cap"}, "the column 'cap' is given twice"),
        ({"supply": "node,resource,quantity,unit"}, "the column 'unit' belongs in the market table"),
        ({"nodes": "acme,\nno,acme"}, "row 1: the header must be node, parent, not 'acme'"),
        ({"demand": f"007,us,1,2\n{DEMAND}no,us,1,2"}, "row 1: looks like data, but the header is below"),
        ({"demand": "node,resource,budget,cap,why\nno,us,1,500,8,"}, "row 2: has more cells"),
        ({"demand": "node,resource,budget,cap,why\nno,us,1,000,8"}, "'1,000' could be one number or two"),
        ({"demand": "node;resource;budget;cap\nno;us;1.000;8"}, "'1.000' could be 1 or 1000"),
        ({"market": "market,h100\nunit,8"}, "the header must be market, unit"),
        ({"market": "market,unit\na,1\nb,8"}, "m/market.csv, row 3: the market table has one row"),
        ({"market": "market,unit\nh 100,1"}, "m/market.csv, row 2, market: may hold only letters"),
        ({"resources": TEXTS["resources"] + "us,global"}, "row 4: 'us' is given twice"),
        ({"resources": TEXTS["resources"] + "eu,us; globl"}, "did you mean 'global'?"),
    ],
)
def test_bad_tables(tmp_path, tables, message):
    assert message in problems(write_folder(tmp_path, **tables))


def test_every_problem_is_listed_once(tmp_path):
    nodes = TEXTS["nodes"] + "x,acm\n"
    folder = write_folder(tmp_path, nodes=nodes, supply="node\n", demand=DEMAND + "no,us,a,\nno,global,1,2,3")
    assert sorted(line.split(": ")[0] for line in problems(folder).splitlines()) == [
        "m/demand.csv, row 2, budget",
        "m/demand.csv, row 2, cap",
        "m/demand.csv, row 3",
        "m/nodes.csv, row 6, parent",
        "m/supply.csv, row 1",
        "m/supply.csv, row 1",
    ]


@pytest.mark.parametrize(("decimal", "budget"), [("point", 1000), ("comma", 1)])
def test_the_option_settles_a_number(tmp_path, decimal, budget):
    folder = write_folder(tmp_path, demand=DEMAND + 'no,us,"1,000",5')
    assert load_market(folder, decimal=decimal).demand[0].budget == budget


@pytest.mark.parametrize(
    "rows",
    [
        "eu,us;global",
        'eu,"us, global"',
        "eu,us|global",
        "eu,us global",
        'eu,"[""us"", ""global""]"',
        "eu,us\neu,global",
    ],
)
def test_several_conversions(tmp_path, rows):
    market = load_market(write_folder(tmp_path, resources=TEXTS["resources"] + rows))
    assert [row.converts_to for row in market.resources] == [("global",), (), ("us", "global")]


def test_a_separator_in_a_resources_name(tmp_path):
    rows = '"a, b",\nc,"a, b"\nd,"a, b; us"'
    market = load_market(write_folder(tmp_path, resources=TEXTS["resources"] + rows))
    assert [row.converts_to for row in market.resources[3:]] == [("a, b",), ("a, b", "us")]


@pytest.mark.parametrize(
    "curve", ["1.5:16; 16:4", "1,5 : 16 16:4", "1.5:16, 16:4", "[[1.5,16],[16,4]]", "(1.5, 16), (16, 4)"]
)
def test_curves(tmp_path, curve):
    folder = write_folder(
        tmp_path, demand=f'node,resource,budget,cap,curve\nno,us,1,9,"{curve}"\n007,us,1,9,'
    )
    assert [row.curve for row in load_market(folder).demand] == [((1.5, 16), (16, 4)), None]


@pytest.mark.parametrize(("curve", "cause"), [("1:4; 2:8", "must never rise"), ("1 16", "price:quantity")])
def test_bad_curves(tmp_path, curve, cause):
    folder = write_folder(tmp_path, demand=f"node,resource,budget,cap,curve\nno,us,1,9,{curve}")
    assert re.search(f"row 2, curve: .*{cause}", problems(folder))


def test_name_and_unit(tmp_path):
    folder = write_folder(tmp_path).rename(tmp_path / "Q3 plän (final)")
    assert (load_market(folder).market, load_market(folder).unit) == ("Q3-plan-final", None)
    (folder / "Market.CSV").write_text("market,unit,owner\nh100,8,ann\n")
    assert (load_market(folder).market, load_market(folder).unit) == ("h100", 8)


def test_what_is_passed_over_is_said(tmp_path, caplog):
    load_market(write_folder(tmp_path, demand="Q3 plan\nnode,resource,budget,cap,owner", settings="unit\n8"))
    assert all(name in caplog.text for name in ("'Q3 plan'", "'owner'", "'settings.csv'"))


@pytest.mark.parametrize(
    ("name", "encoding"), [("Зрение", "cp1251"), ("视觉团队", "gbk"), ("Łódź", "cp1250")]
)
def test_other_code_pages_must_be_named(tmp_path, name, encoding):
    folder = write_folder(tmp_path, lambda text: text.replace("Zoë", name).encode(encoding))
    assert "nodes.csv, line 5: the text is not UTF-8; name its encoding" in problems(folder)
    assert load_market(folder, encoding=encoding).nodes[3].node == name


def test_one_table_is_not_a_market(tmp_path):
    assert "give the folder" in problems(write_folder(tmp_path) / "nodes.csv")
