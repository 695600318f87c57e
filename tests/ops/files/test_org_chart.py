import pytest

from orgmarket.ops.files.market import load_market
from support.tables import problems, write_folder, write_workbook

TREE = {"acme": None, "research": "acme", "vision": "research", "ads": "acme"}
DEMAND = "node,resource,budget,cap\nvision,us,1,1\n"


def chart(parent, nodes, holders=("acme",)):
    supply = "node,resource,quantity\n" + "".join(f"{node},us,8\n" for node in holders)
    return write_folder(parent, nodes=nodes.replace(" / ", "\n"), supply=supply, demand=DEMAND)


def tree_of(path):
    return {row.node: row.parent for row in load_market(path).nodes}


@pytest.mark.parametrize(
    "nodes",
    [
        "node,parent / acme,acme / research,acme / vision,research / ads,acme",
        "node,parent / acme,NULL / research,acme / vision,research / ads,acme",
        "Org Unit;Reports To / acme;- / research;acme / vision;research / ads;acme",
        "Cost centre,Parent cost centre / acme, / research,acme / vision,research / ads,acme",
        "name,manager / research,acme / vision,research / ads,acme",
        "dept_id,dept_name,manager,parent_id / 1,acme,Ann,0 / 2,research,Bo,1 / 3,vision,Cy,2 / 4,ads,Di,1",
        "Level 1,Level 2,Level 3 / acme,research,vision / acme,ads,",
        "L3,L2,L1,Manager / vision,research,acme,Ann / ads,ads,acme,Bo",
        "Level 1,Level 2,Level 3 / acme,, / ,research, / ,,vision / ,ads,",
        "Staff / Name,Company,Department,Team / Ann,acme,research,vision / Bo,acme,,ads / Cy,acme,,ads",
        "Team,Division,Company / vision,research,acme / ads,,acme",
        "Division,Team / research,vision / ads,",
        "node,parent / research, / vision,research / ads,",
        "Supervisory Organization,Superior Organization,Manager,Headcount / acme,,Ann,9 / research,acme,Bo,5"
        " / vision,research,Cy,2 / ads,acme,Di,2",
        "id,name,parent_id / 001,acme, / 002,research,1.0 / 003,vision,2.0 / 004,ads,1",
        "unit,mail,mgr / acme,a@x, / research,r@x,A@x / vision,v@x,r@X / ads,d@x,a@x",
        "Employee,Dept,Manager / A,acme,A / B,research,A / C,research,B / D,vision,C / E,ads,A / F,ads,E",
        "Einheit;Übergeordnet;Köpfe / acme;;4 / research;acme;2 / vision;research;1 / ads;acme;1",
        "Bereich;Abteilung;Gruppe;Leiter / acme;research;vision;Ann / acme;ads;;Bo",
        "Level 1,Level 2,Team / acme,research,vision / acme,ads,",
        "Company,Department,Sub-Department / acme,research,vision / acme,ads,",
        "Business Unit,Cost Center,Team / acme,research,vision / acme,ads,ads",
        "Company,Site,Division,Team,Cost Center / acme,x,research,vision,7 / acme,x,ads,,7",
        "Org Path,Headcount / acme>research > vision,2 / acme>ads,2",
        "Name,Manager,Division,Team / A,,research,vision / B,A,research,vision / C,B,ads,",
        "Team,Parent Org / vision,research / ads,ads / research,research",
    ],
)
def test_shapes_of_one_chart(tmp_path, nodes):
    assert tree_of(chart(tmp_path, nodes)) == TREE


def test_a_list_of_teams_with_their_units(tmp_path):
    tree = tree_of(chart(tmp_path, "Team,Parent Org / vision,research / ads,product"))
    assert tree == {
        "acme": None,
        "research": "acme",
        "product": "acme",
        "vision": "research",
        "ads": "product",
    }


@pytest.mark.parametrize(("heading", "rest"), [("Share", None), ("Share (%)", 25)])
def test_shares_under_another_heading(tmp_path, heading, rest):
    path = chart(tmp_path, f"Unit,Reports To,{heading} / acme,, / vision,acme,75 / ads,acme,")
    assert [row.shares for row in load_market(path).nodes] == [None, 75, rest]


def test_a_workbook_with_merged_levels_and_shares(tmp_path):
    rows = [["Level 1", "Level 2", "Level 3", "Shares"], ["acme", "research", "vision", 2]]
    rows += [[None, "research", None, 3], [None, "ads", None, None]]
    demand = [["node", "resource", "budget", "cap"]]
    path = write_workbook(
        tmp_path, lambda book: book["nodes"].merge_cells("A2:A4"), nodes=rows, demand=demand
    )
    assert tree_of(path) == TREE
    assert {row.node: row.shares for row in load_market(path).nodes if row.shares} == {
        "vision": 2,
        "research": 3,
    }


@pytest.mark.parametrize("holders", [(), ("vision", "ads"), ("all",)])
def test_several_tops_get_a_root(tmp_path, caplog, holders):
    tree = tree_of(chart(tmp_path, "node,parent / research, / vision,research / ads,ads", holders))
    assert tree == {"all": None, "research": "all", "vision": "research", "ads": "all"}
    assert "has several tops, which now stand under 'all': 'research', 'ads'" in caplog.text


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("node,parent / acme, / vision,", "row 3: 'vision' is a second root"),
        (
            "Level 1,Level 2,Level 3 / acme,a,vision / acme,b,vision",
            "under 'a' (at m/nodes.csv, row 2) and under 'b'",
        ),
        ("unit,manager / acme, / vision,acne", "row 3, parent: unknown node 'acne'; did you mean 'acme'?"),
        ("L1,L2,shares / acme,vision,1 / acme,vision,2", "row 3: 'vision' is given twice"),
        ("id,name,parent / 1,acme, / 2,vision,1 / 2,ads,1", "row 3: '2' stands for both 'vision' and 'ads'"),
        ("ads,acme / acme, / vision,acme", "the header must be node, parent"),
        ("who,what / acme,x", "the header must be node, parent"),
    ],
)
def test_charts_that_are_refused(tmp_path, nodes, message):
    assert message in problems(chart(tmp_path, nodes))
