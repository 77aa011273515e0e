"""Lists with a row for each operation."""

import random

import pytest

from rtgo_jax import InputError, load

MACHINES = ("Saw", "Mill", "Polish")
TIMES = {"701": [11, 23, 9], "702": [6, 14, 17], "703": [19, 8, 12], "704": [13, 21, 7]}


def listed(header, form="{job},{step},{machine},{time}", shuffled=True, route=lambda job: range(3)):
    rows = [
        form.format(job=job, step=10 * step, machine=MACHINES[k], time=times[k], code=900 - k, count=job[-1])
        for job, times in TIMES.items()
        for step, k in enumerate(route(job), 1)
    ]
    if shuffled:
        random.Random(3).shuffle(rows)
    return " / ".join([header, *rows])


def by_job(problem):
    return dict(zip(problem.jobs, problem.times.tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        listed("Work order,Step,Resource,Duration"),
        listed("Auftrag,Vorgang,Arbeitsplatz,Bearbeitungszeit"),
        listed("OF,Phase,Poste,Temps (min)"),
        listed("订单,工序,工作中心,工时"),
        listed("Rendelés,Lépés,Gép,Idő"),
        listed("Minutes,Machine,Job,Seq", "{time},{machine},{job},OP{step}"),
        listed("Job,Task,Machine,Time"),
        listed("Order,Op,Gép,Run time,Due,Customer", "{job},{step},{machine},{time},{count},Acme"),
        listed("Job,Operation,Time", "{job},{machine},{time}", shuffled=False),
    ],
)
def test_a_list_is_read(table, text):
    problem = load(table(text))
    assert (by_job(problem), problem.machines) == (TIMES, MACHINES)


def test_a_grouped_report_names_each_job_once(table):
    problem = load(table("Job,Machine,Time / A,Saw,1 h / ,Mill,5 min / B,Saw,7 min / ,Mill,2 min"))
    assert (by_job(problem), problem.unit) == ({"A": [60, 5], "B": [7, 2]}, "min")


def test_numbered_machines_follow_the_steps(table):
    problem = load(table(listed("Order,Op,Work center,Run time", "{job},{step},{code},{time}")))
    assert (by_job(problem), problem.machines) == (TIMES, ("900", "899", "898"))


@pytest.mark.parametrize("header", ["Order,Op,Work center,Run time", "Order,Op,Gép,Run time"])
@pytest.mark.parametrize("other", [(1, 0, 2), (0, 1, 0)])
def test_routes_that_differ_are_a_job_shop(table, advice, header, other):
    path = table(listed(header, route=lambda job: other if job == "703" else range(3)))
    assert advice("703.*job shop", path, empty="zero") == {}


@pytest.mark.parametrize(
    "text",
    [
        "Order,Machine,Time / 1,Saw,3 / 2,Mill,4 / 3,Saw,5",
        "Job,Saw,Mill,Route / A,3,4,Saw>Mill / B,5,6,Mill>Saw",
        "Job,Op 1 machine,Op 1 time,Op 2 machine,Op 2 time / A,Saw,3,Mill,4 / B,Mill,5,Saw,6",
    ],
)
def test_a_job_shop_in_another_form(table, advice, text):
    advice("job shop", table(text))


@pytest.mark.parametrize(
    "text",
    [
        ",job,machine,time / 0,A,M1,3 / 1,A,M2,4 / 2,B,M1,9 / 3,B,M2,5",
        "job,variable,value / A,M1,3 / B,M1,9 / A,M2,4 / B,M2,5",
        "Job,Saw,Mill,Route / A,3,4,Saw>Mill / B,9,5,Saw>Mill",
        "Site,Order,Activity,Work ctr,Hrs/pc / 1,A,10,W1,3 / 1,A,20,W2,4 / 1,B,10,W1,9 / 1,B,20,W2,5",
    ],
)
def test_a_flowshop_in_another_form(table, text):
    assert by_job(load(table(text))) == {"A": [3, 4], "B": [9, 5]}


def test_a_skipped_machine(table, advice):
    path = table(
        listed("Order,Op,Work center,Run time", route=lambda job: (0, 2) if job == "702" else range(3))
    )
    assert by_job(load(path, **advice("job shop", path))) == TIMES | {"702": [6, 0, 17]}


def test_without_steps_the_rows_must_show_the_route(table, advice):
    advice("only out of order", table(listed("Job,Machine,Time", "{job},{machine},{time}")))
    path = table("Job,Machine,Time / A,Mill,1 / B,Mill,2 / A,Saw,3 / B,Saw,4")
    assert load(path, **advice("sorted by", path)).machines == ("Mill", "Saw")


def test_other_numbers_need_a_decision(table, advice):
    path = table(listed("Order,Op,Work center,Qty,Run time", "{job},{step},{machine},{count},{time}"))
    ways = advice("Qty", path)
    assert by_job(load(path, ignore=ways["ignore"])) == TIMES
    assert by_job(load(path, quantity=ways["quantity"]))["703"] == [57, 24, 36]


def test_a_set_up_plus_the_quantity_times_the_run_time(table, advice):
    header = "Order,Op,Work center,Qty,Setup time (h),Run time (min)"
    path = table(listed(header, "{job},{step},{machine},{count},0.5,{time}"))
    quantity = advice("Qty", path)["quantity"]
    setup_time = advice("Setup time", path, quantity=quantity)["setup_time"]
    assert by_job(load(path, quantity=quantity, setup_time=setup_time))["703"] == [87, 54, 66]


def test_jobs_that_each_skip_another_machine(table, advice):
    path = table(
        "Order,Op,Work center,Run time / A,10,Saw,1 / A,20,CNC,2 / A,30,Paint,3"
        " / B,10,Saw,4 / B,20,Lathe,5 / B,30,Paint,6"
    )
    problem = load(path, **advice("jobs skip machines", path))
    assert problem.machines == ("Saw", "CNC", "Lathe", "Paint")
    assert by_job(problem) == {"A": [1, 2, 0, 3], "B": [4, 0, 5, 6]}
    assert advice("whether CNC or Lathe comes first", path, empty="zero") == {"zero": "skip"}


def test_unclear_columns_are_named_by_the_user(table, advice):
    path = table("Rendelés,Gép,Idő / A,Okuma,1 / A,Zeiss,2 / B,Okuma,3 / B,Zeiss,5")
    assert "operations" in advice("a row for each operation", path)
    assert by_job(load(path, operations="Rendelés,Gép,Idő")) == {"A": [1, 2], "B": [3, 5]}
    assert load(path, operations=False).times.tolist() == [[1], [2], [3], [5]]
    with pytest.raises(InputError, match="operations takes"):
        load(path, operations="Gép")


def test_variants_of_products_are_no_operations(table):
    path = table("Product,Colour,Saw,Mill / Hub,red,3,4 / Hub,blue,5,6 / Cap,red,2,9 / Cap,blue,7,1")
    assert load(path).times.tolist() == [[3, 4], [5, 6], [2, 9], [7, 1]]


def test_a_list_may_have_more_rows_than_a_shop_has_jobs(write):
    rows = (f"{job},{step},M{step},{job % 7 + step}" for job in range(600) for step in range(1, 21))
    problem = load(write("\n".join(["Order,Op,Machine,Time", *rows])))
    assert (problem.times.shape, problem.times[599, 19]) == ((600, 20), 24)
