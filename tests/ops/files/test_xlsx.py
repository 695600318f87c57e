import re
from datetime import date

import pytest

from orgmarket.ops.files.market import load_market
from support.tables import CLEAN, TABLES, problems, rewrite_part, write_workbook

NODES_XML, DEMAND_XML = "xl/worksheets/sheet1.xml", "xl/worksheets/sheet4.xml"


def put(sheet, address, value, number_format=None):
    def edit(book):
        book[sheet][address] = value
        if number_format:
            book[sheet][address].number_format = number_format

    return edit


def offset(book):
    for sheet in book:
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"] = "Plan"
        sheet.title = f"{sheet.title.upper()} "


SAVED_AS = {
    "plain": lambda book: None,
    "title, margin and sheet names": offset,
    "notes first": lambda book: book.create_sheet("Notes", 0).append(["node", "x"]),
    "number as text": put("demand", "C2", " 1,200.5"),
    "currency format": put("demand", "C2", 1200.5, '[$USD-409] #,##0.00 "a day";[Red]-0'),
    "name padded by its format": put("nodes", "A4", 7, "000"),
    "remark beside the table": put("demand", "H9", "ask finance"),
    "merged parent": lambda book: book["nodes"].merge_cells("B3:B4"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_ordinary_workbooks_give_the_clean_result(tmp_path, way):
    assert load_market(write_workbook(tmp_path, SAVED_AS[way])) == CLEAN


@pytest.mark.parametrize(
    ("part", "pattern", "replacement"),
    [
        (DEMAND_XML, rb"<v>32</v>", rb"<f>4*8</f><v>32</v>"),
        (DEMAND_XML, rb' r="[A-Z]?\d+"', rb""),
        (DEMAND_XML, rb'<dimension ref="[^"]*"', rb'<dimension ref="A1"'),
        (DEMAND_XML, rb"<(/?)(row|c|v)\b", rb"<\1x:\2"),
        (
            NODES_XML,
            rb'<c r="A2".*?</c>',
            rb'<c r="A2" t="inlineStr"><is><r><t>ac</t></r><r><t>me</t></r><rPh><t>x</t></rPh></is></c>'
            rb'<c r="B2" t="str"><f>""</f><v></v></c>',
        ),
    ],
)
def test_workbooks_as_other_programs_write_them(tmp_path, part, pattern, replacement):
    def change(xml):
        changed, count = re.subn(pattern, replacement, xml)
        assert count
        return changed

    assert load_market(rewrite_part(write_workbook(tmp_path), part, change)) == CLEAN


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (put("resources", "B2", "=A3"), "sheet 'resources', row 2, converts_to: is a formula with no saved"),
        (put("demand", "C2", "#DIV/0!"), "row 2, budget: holds the spreadsheet error '#DIV/0!'"),
        (put("demand", "C2", True), "row 2, budget: must be a number, not 'TRUE'"),
        (put("demand", "C2", date(2026, 1, 5)), "row 2, budget: is stored as a date"),
        (put("demand", "C2", "1.000"), "row 2, budget: '1.000' could be 1 or 1000"),
        (put("demand", "D2", None), "row 2, cap: is empty"),
        (put("nodes", "A3", date(2026, 3, 4)), "row 3, node: is stored as a date"),
        (put("nodes", "A3", 1.1), "row 3, node: is stored as the number 1.1"),
        (lambda book: book["demand"].merge_cells("C2:C3"), "row 3, budget: is merged with the number above"),
        (lambda book: book.remove(book["nodes"]), "m.xlsx: has no sheet named nodes"),
        (put("nodes", "XFD2", 1), "is over the limit of 1,000 columns"),
    ],
)
def test_bad_cells(tmp_path, edit, message):
    assert message in problems(write_workbook(tmp_path, edit))


def test_shared_strings(tmp_path):
    path = write_workbook(tmp_path)
    strings = b"<sst><si><t>x</t></si><si><r><t>ac</t></r><r><t>me</t></r><rPh><t>x</t></rPh></si></sst>"
    link = b'<Relationship Id="s" Type="x/sharedStrings" Target="texts.xml"/></Relationships>'
    rewrite_part(path, "xl/texts.xml", lambda _: strings)
    rewrite_part(path, "xl/_rels/workbook.xml.rels", lambda xml: xml.replace(b"</Relationships>", link))
    rewrite_part(path, NODES_XML, lambda xml: re.sub(rb'r="A2".*?</c>', b'r="A2" t="s"><v>1</v></c>', xml))
    assert load_market(path) == CLEAN


def test_market_sheet_and_a_number_as_a_name(tmp_path):
    path = write_workbook(
        tmp_path, market=[["market", "unit"], ["h100", 8]], nodes=[*TABLES["nodes"], [42, "no"]]
    )
    market = load_market(path)
    assert (market.market, market.unit, market.nodes[-1].node) == ("h100", 8, "42")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(99), "is an .xls workbook, or has a password"),
        (b"node,parent\n", "is not an .xlsx workbook inside"),
        (b"PK\x03\x04cut short", "is not a sound .xlsx workbook"),
    ],
)
def test_other_things_named_xlsx(tmp_path, content, message):
    (tmp_path / "m.xlsx").write_bytes(content)
    assert message in problems(tmp_path / "m.xlsx")
