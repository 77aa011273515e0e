"""The tables of a QAP: marks on the diagonal, triangles, lists and coordinates."""

import itertools

import pytest

from rtgo_jax import InputError, load

FLOW = [[0, 5, 2, 0], [1, 0, 3, 7], [4, 6, 0, 1], [0, 0, 8, 0]]
FLOWS = ",In,Mill,Test,Out / In,0,5,2,0 / Mill,1,0,3,7 / Test,4,6,0,1 / Out,0,0,8,0"
DISTANCE = [[0, 8, 6, 14], [8, 0, 14, 6], [6, 14, 0, 8], [14, 6, 8, 0]]
UPPER = ",P,Q,R,S / P,0,8,6,14 / Q,,0,14,6 / R,,,0,8 / S,,,,0"
POINTS = "Bay,X,Y / P,0,0 / Q,8,0 / R,0,6 / S,8,6"
PAIRS = "In,Mill,5 / In,Test,2 / Mill,In,1 / Mill,Test,3 / Mill,Out,7 / Test,In,4 / Test,Mill,6 / Test,Out,1"


def unnamed(matrix, mark):
    return " / ".join(",".join(str(cell or mark) for cell in row) for row in matrix)


@pytest.mark.parametrize("mark", ["-", "", "x", "—", "n/a"])
@pytest.mark.parametrize("size", [3, 4])
def test_a_marked_diagonal_costs_no_row(table, mark, size):
    flow = [row[:size] for row in [[0, 9, 3, 5], [9, 0, 1, 2], [3, 1, 0, 4], [5, 2, 4, 0]][:size]]
    line = [[15 * abs(i - j) for j in range(size)] for i in range(size)]
    problem = load(table(unnamed(flow, mark)), table(unnamed(line, mark)))
    assert (problem.flow.tolist(), problem.distance.tolist()) == (flow, line)


@pytest.mark.parametrize("header", ["source,dest,amount", "origin,destination,n", "i,j,flow"])
@pytest.mark.parametrize("count", [2, 3])
def test_a_list_of_numbered_facilities_is_no_matrix(table, header, count):
    pairs = [("1", "3", 9), ("2", "4", 5), ("1", "4", 2)][:count]
    flows = table(" / ".join([header, *(f"{a},{b},{flow}" for a, b, flow in pairs)]))
    problem = load(flows, table(UPPER), strict=True)
    at = problem.facilities.index
    assert [problem.flow[at(a), at(b)] for a, b, _ in pairs] == [flow for _, _, flow in pairs]


def test_a_chart_may_have_places_called_source_and_target(table):
    flows = table(",Source,Buffer,Target / Source,1,2,9 / Buffer,5,2,4 / Target,3,1,2")
    assert load(flows, table(UPPER)).facilities == ("Source", "Buffer", "Target")


def test_a_border_of_names_or_of_distances(table, advice):
    flow = table(",A,B,C / A,0,5,2 / B,1,0,3 / C,4,6,0")
    line = table("-,15,30,45 / 15,-,15,30 / 30,15,-,15 / 45,30,15,-")
    assert "header" in advice("row 1 may be a header", flow, line)
    assert (load(flow, line, header=True).n, load(flow, line, header=False).n) == (3, 4)
    assert load(flow, table(",1,2,3 / 1,,1,2 / 2,1,,1 / 3,2,1,")).locations == ("1", "2", "3")


@pytest.mark.parametrize("key", ["-", "?", "n/a", "*", "7"])
def test_any_name_can_head_a_column(table, key):
    problem = load(table(f",e,{key},t / t,1,2,0 / e,5,3,4 / {key},6,0,7"), table(UPPER))
    assert (problem.flow.tolist(), problem.facilities) == ([[0, 1, 2], [4, 5, 3], [7, 6, 0]], ("t", "e", key))


@pytest.mark.parametrize("options", [{}, {"empty": "zero"}])
@pytest.mark.parametrize(
    "text",
    [
        UPPER,
        ",P,Q,R,S / P,-,-,-,- / Q,8,-,-,- / R,6,14,-,- / S,14,6,8,-",
        ",1,2,3,4 / 1 / 2,8 / 3,6,14 / 4,14,6,8",
        ",Q,R,S / P,8,6,14 / Q,,14,6 / R,,,8",
        ",P,Q,R / Q,8 / R,6,14 / S,14,6,8",
        ",8,6,14 / ,,14,6 / ,,,8",
        "0 / 8,0 / 6,14,0 / 14,6,8,0",
        ",P,Q,R,S / P,0,8 m,600 cm,0.014 km / Q,,0,14m,6 metres / R,,,0,8 m / S,,,,0",
        "From,To,Metres / P,Q,8 / P,R,6 / S,P,14 / Q,R,14 / Q,S,6 / R,S,8",
    ],
)
def test_a_triangle_of_distances_is_mirrored(table, text, options):
    problem = load(table(FLOWS), table(text), **options)
    scale = 100 if "cm" in text else 1  # the smallest unit
    assert (problem.distance / scale).tolist() == DISTANCE
    assert "mirrored" in problem.note


def test_a_triangle_of_flows_is_not_mirrored(table, advice):
    paths = table(UPPER), table(UPPER)
    problem = load(*paths, **advice("is empty", *paths))
    assert (problem.flow[1, 0], problem.flow[0, 1], problem.distance.tolist()) == (0, 8, DISTANCE)


def test_a_triangle_of_zeros_needs_a_decision(table, advice):
    paths = table(FLOWS), table("0,8,6,14 / 0,0,14,6 / 0,0,0,8 / 0,0,0,0")
    assert list(advice("one side of the diagonal", *paths)) == ["mirror"]
    assert load(*paths, mirror=True).distance.tolist() == DISTANCE
    assert load(*paths, mirror=False).distance[1, 0] == 0


@pytest.mark.parametrize("options", [{}, {"empty": "zero"}, {"mirror": True}])
def test_a_missing_distance_is_never_zero(table, advice, options):
    assert (
        advice("from Q to R is missing", table(FLOWS), table(UPPER.replace("0,14,6", "0,,6")), **options)
        == {}
    )


@pytest.mark.parametrize(
    "text",
    [
        ",e,-,t / t,1,2,0 / e,5,3,4 / -,6,0,7 / Total,12,5,11",
        ",e,-,t / ,pc,pc,pc / t,1,2,0 / e,5,3,4 / -,6,0,7",
        ",e,-,t,Notes / t,1,2,0,new / e,5,3,4, / -,6,0,7,",
    ],
)
def test_odd_names_among_totals_units_and_notes(table, text):
    assert load(table(text), table(UPPER)).flow.tolist() == [[0, 1, 2], [4, 5, 3], [7, 6, 0]]


@pytest.mark.parametrize("header", ["From,To,Trips / ", "Honnan,Hová,Darab / ", ""])
def test_a_list_of_flows(table, header):
    problem = load(table(f"{header}{PAIRS} / Out,Test,5 / out,Test,3"), table(UPPER))
    assert (problem.flow.tolist(), problem.facilities) == (FLOW, ("In", "Mill", "Test", "Out"))


def test_a_list_with_numbered_places_and_two_measures(table, advice):
    paths = table("To,From,Loads,Cost / 2,1,5,9 / 3,2,7,9 / 1,3,4,9"), table(UPPER)
    assert "columns" in advice("Loads.* or .*Cost", *paths)
    assert load(*paths, columns="Loads").flow.tolist() == [[0, 5, 0], [0, 0, 7], [4, 0, 0]]


@pytest.mark.parametrize(
    "text",
    [
        POINTS,
        "Ort,Rechts,Hoch / P,0,0 / Q,8,0 / R,0,6 / S,8,6",
        "0,0 / 8,0 / 0,6 / 8,6",
        "1,0,0 / 2,8,0 / 3,0,6 / 4,8,6",
        "Bay,Note,Y (m),X (m) / 7,new,0,0 / 3,,0,8 / 9,,6,0 / 4,,6,8",
    ],
)
def test_coordinates(table, advice, text):
    paths = table(FLOWS), table(text)
    problem = load(*paths, **advice("coordinates", *paths))
    assert problem.distance.tolist() == DISTANCE
    assert problem.coordinates.tolist() == [[0, 0], [8, 0], [0, 6], [8, 6]]
    assert load(*paths, metric="euclidean").distance[0].tolist() == [0, 8, 6, 10]
    assert load(*paths, metric="chebyshev").distance[0].tolist() == [0, 8, 6, 8]


def test_decimal_coordinates_give_exact_distances(table):
    points = table("X,Y / 100.1,-0.1 / 100.3,0.2 / 0,0 / 1,1")
    assert load(table(FLOWS), points, metric="manhattan").distance[0, 1] == 0.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [("Site,Lat,Lon / P,50.1,8.2 / Q,50.2,8.3", "latitude"), (unnamed(DISTANCE, 0), "leave metric out")],
)
def test_a_metric_that_does_not_apply(table, text, cause):
    with pytest.raises(InputError, match=cause):
        load(table(FLOWS), table(text), metric="euclidean")


@pytest.mark.parametrize(
    "text",
    [
        POINTS,
        "Machine,x (m),y (m) / P,1,2 / Q,8,3 / R,4,6",
        "Name,East,North / P,1,2 / Q,8,3 / R,4,6",
        f"From,To,Trips / {PAIRS}",
    ],
)
def test_half_a_qap_is_no_flowshop(table, text):
    with pytest.raises(InputError, match="of a QAP"):
        load(table(text))


def test_machines_may_be_called_x_and_y(table):
    assert load(table("Job,X,Y / A,1,2 / B,8,3")).machines == ("X", "Y")


def beside(left, right, gap):
    width = max(row.count(",") for row in left.split(" / "))
    rows = itertools.zip_longest(left.split(" / "), right.split(" / "), fillvalue="")
    return " / ".join(one + "," * (width - one.count(",") + gap + 1) + other for one, other in rows)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (beside(FLOWS, UPPER, 1), {}),
        (beside(FLOWS, UPPER, 0), {}),
        (beside(f"Distances / {UPPER}", f"Flows / {FLOWS}", 2), {}),
        (beside(unnamed(FLOW, 0), unnamed(DISTANCE, "-"), 1), {}),
        (beside(f"From,To,Trips / {PAIRS} / Out,Test,8", POINTS, 1), {"metric": "manhattan"}),
        (f"{FLOWS} /  / {UPPER}", {}),
    ],
)
def test_two_charts_on_one_sheet(table, text, options):
    problem = load(table(text), **options)
    assert (problem.flow.tolist(), problem.distance.tolist()) == (FLOW, DISTANCE)


def test_a_fault_in_one_of_two_charts_is_named(table, advice):
    path = table(beside(FLOWS.replace("5,2,0", "5,2,"), UPPER, 1))
    assert load(path, **advice(r"left table: row 2, column 5 \(Out\)", path)).flow.tolist() == FLOW
