"""A solution in any form that a user has: a saved result, a table, names or numbers."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import NamedTuple

from rtgo_jax.display import shorten
from rtgo_jax.driver.result_file import load_result
from rtgo_jax.errors import InputError
from rtgo_jax.files.cells import numerals
from rtgo_jax.files.cells.books import Book
from rtgo_jax.files.cells.delimited import split_rows
from rtgo_jax.files.cells.grids import Grid, trimmed
from rtgo_jax.files.cells.text import about
from rtgo_jax.files.guesses import guess
from rtgo_jax.files.options import Settings
from rtgo_jax.files.solutions import Solution, Verdict, check_solution, parse_solution
from rtgo_jax.flowshop import FlowShop
from rtgo_jax.qap import QAP

Rows = list[list[str]]

_COMMENT = re.compile("#.*")
_NUMBERS = re.compile(r"(?:[-+\d\s.,;\[\]()]|(?<=\d)[eE])++")
_HEADER_WITHIN = 6  # rows, as titles may stand above it


class Answer(NamedTuple):
    """A solution, whether it was given as positions, and why a cost that it states cannot be checked."""

    solution: Solution
    is_numbered: bool = False
    unchecked: str | None = None

    def verdict(self, problem: FlowShop | QAP) -> Verdict:
        """Only plain positions may be meant as the inverse."""
        verdict = check_solution(problem, self.solution, inverse=self.is_numbered)
        return verdict._replace(message=self.unchecked or verdict.message)


def is_typed_numbers(source: str) -> bool:
    """Whether a word of the command line is numbers, and not a file."""
    return bool(re.fullmatch(r"[\d\s,\[\]()]+", source)) and not os.path.isfile(source)


def read_answer(source: str, problem: FlowShop | QAP) -> Answer:
    """The solution in a file, or in `source` itself: numbers, or names between commas."""
    if is_typed_numbers(source):
        return _from_numbers(source, problem, is_typed=True)
    typed = list(map(trimmed, source.split(",")))
    if len(typed) > 1 and not os.path.exists(source) and _places(problem.names.values or ()).keys() & typed:
        return _from_names(typed, problem)
    if source.lower().endswith(".json"):
        return _from_result(source, problem)
    with about(source):
        book = Book(Path(source).expanduser(), Settings())
        if book.raw:
            raise InputError("a solution is text, a workbook or a saved result, and no NumPy file")
        if book.workbook:
            filled = [grid for grid in book.grids.values() if grid.numbers]
            if len(filled) != 1:
                raise InputError(f"a solution takes one sheet, but {len(filled)} are filled")
            return _from_rows(_rows_of(filled[0]), problem)
        text = book.text
        if source.lower().endswith(".sln"):
            return Answer(parse_solution(text, problem.n), is_numbered=True)
        if _NUMBERS.fullmatch(_COMMENT.sub("", text).strip()):
            return _from_numbers(text, problem, is_typed=False)
        return _from_rows(_text_rows(text, problem), problem)


def _from_result(path: str, problem: FlowShop | QAP) -> Answer:
    result = load_result(path)
    expected = problem.labels(problem.check_permutations(path, result.permutation))
    items = [*result.labels, *result.labels.values()] if isinstance(result.labels, dict) else result.labels
    if any(isinstance(label, str) for label in items) and result.labels != expected:
        raise InputError(f"{path} was saved for other names, or for rows in another order")
    saved = ", ".join(result.rules) or "plain makespan"
    own = ", ".join(getattr(problem, "rules", [])) or "plain makespan"
    return _with_cost(tuple(result.permutation.tolist()), result.cost, saved, own)


def _with_cost(permutation: tuple[int, ...], cost: float, saved_rules: str, rules: str) -> Answer:
    if saved_rules == rules:
        return Answer(Solution(permutation, cost))
    reason = (
        f"The stated cost, {cost}, is not checked: "
        f"it was saved under other rules ({saved_rules}) than these ({rules})."
    )
    return Answer(Solution(permutation), unchecked=reason)


def _from_numbers(text: str, problem: FlowShop | QAP, is_typed: bool) -> Answer:
    """Positions, counted from 0 or 1, unless the numbers can only be names."""
    words = re.findall(r"[^\s,;\[\]()]+", _COMMENT.sub("", text))
    names = [str(name) for name in problem.names.values or ()]
    are_names = bool(words) and set(words) <= set(names)
    try:
        solution = parse_solution(text, problem.n)
    except InputError:
        if are_names:
            return _from_names(words, problem)
        if _is_pairs(rows := _text_rows(text, problem), problem) and all(map(all, rows)):
            return _from_rows(rows, problem)
        raise
    if are_names and solution.stated_cost is None and [names[i] for i in solution.permutation] != words:
        advice = f"Put positions in a .sln file, or names in a file below the line {problem.names.columns[1]}"
        if is_typed:
            raise InputError(f"these numbers may be names or positions. {advice}")
        guess(f"the numbers are taken for positions, but may be names. {advice}")
    return Answer(solution, is_numbered=True)


def _rows_of(grid: Grid) -> Rows:
    return list(map(grid.cells, range(len(grid.numbers))))


def _text_rows(text: str, problem: FlowShop | QAP) -> Rows:
    """A line that is one name is kept whole, whatever signs it has."""
    known = _places(problem.names.values or ())
    lines = [line for line in text.split("\n") if line.strip()]
    lines = [line for line in lines if trimmed(line) in known or not re.match(r"\s*(#\s|```|sep=.$)", line)]
    if len(lines) > 1 and all(trimmed(line) in known for line in lines[1:]):
        return [[trimmed(line)] for line in lines]
    if isinstance(problem, QAP) and all(" → " in line for line in lines):  # as solve prints them
        pairs = [pair for line in lines for pair in re.split(", (?=[^,]* → )", line)]
        return [list(map(trimmed, pair.split(" → ", 1))) for pair in pairs]
    if len(lines) == 1 and known.keys() >= set(lines[0].split()):
        return [lines[0].split()]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    delimiter = max("\t;,|", key=lambda mark: sum(mark in line for line in unquoted))
    return _rows_of(Grid(split_rows("\n".join(lines), delimiter)))


def _from_rows(rows: Rows, problem: FlowShop | QAP) -> Answer:
    """A table under the headings that `Result.save` writes, or else pairs, or a column or a row of names."""
    heading = problem.names.columns[1]
    is_name = heading in map(str.lower, _places(problem.names.values or ()))
    for top, row in enumerate(rows[:_HEADER_WITHIN]):
        headings = [cell.lower() for cell in row]
        if heading in headings and (not is_name or len(rows) - top > (problem.names.stated or problem.n)):
            columns = {name: [cells[i] for cells in rows[top + 1 :]] for i, name in enumerate(headings)}
            return _from_columns(columns, problem)
    if _is_pairs(rows, problem):
        facilities, locations = map(list, zip(*rows, strict=True))
        return _from_columns({"facility": facilities, "location": locations}, problem)
    if len(rows) > 1 and any(any(row[1:]) for row in rows):
        raise InputError(
            f"a table of several columns needs the headings {' and '.join(problem.names.columns)}"
        )
    return _from_names([numerals.unmarked(cell) for row in rows for cell in row if cell], problem)


def _is_pairs(rows: Rows, problem: FlowShop | QAP) -> bool:
    return isinstance(problem, QAP) and len(rows) > 1 and all(len(row) == 2 for row in rows)


def _from_columns(columns: dict[str, list[str]], problem: FlowShop | QAP) -> Answer:
    key, heading = problem.names.columns
    entries = columns[heading]
    if key in columns:
        order = _row_order(columns[key], problem)
        entries = [entries[row] for row in order]
    answer = _from_names(entries, problem)
    costs = set(columns.get("total_cost", ())) - {""}
    if not costs:
        return answer
    cost = min(costs)
    if len(costs) > 1 or not numerals.marks(cost):
        raise InputError(f"total_cost must be one number, not {shorten(sorted(map(numerals.shown, costs)))}")
    stated = numerals.parse_cell(cost, numerals.marks(cost)[0])
    saved = columns.get("objective", ["makespan"])[0]
    return _with_cost(answer.solution.permutation, stated, saved, getattr(problem, "objective_name", saved))


def _row_order(keys: list[str], problem: FlowShop | QAP) -> list[int]:
    """The rows by facility, or by place."""
    if isinstance(problem, QAP):
        facilities = problem.facilities or range(problem.names.stated or problem.n)
        ranks = _positions(keys, facilities, len(facilities))
    elif all(re.fullmatch(r"\d{1,9}(\.0*)?", key) for key in keys) and len(set(keys)) == len(keys):
        ranks = [int(float(key)) for key in keys]
        if ranks != sorted(ranks):
            guess("the jobs are taken by the column place, and not row by row. Sort by it, or remove it")
    else:
        raise InputError("the column place must have a different whole number in each row")
    return sorted(range(len(ranks)), key=ranks.__getitem__)


def _from_names(words: list[str], problem: FlowShop | QAP) -> Answer:
    """The jobs in their order, or each facility's location, or else each location's facility."""
    names = problem.names.values or range(problem.n)
    facilities = problem.facilities or () if isinstance(problem, QAP) else ()
    if not _places(names).keys() & words and _places(facilities).keys() & words:
        if len(facilities) < problem.n:
            raise InputError("some locations stay empty, so each facility needs its location beside it")
        at = _positions(words, facilities, problem.n)
        positions = sorted(range(problem.n), key=at.__getitem__)
    else:
        positions = _positions(words, names, (problem.names.stated or problem.n))
    return Answer(Solution(tuple(problem.check_permutations("the solution", positions).tolist())))


def _positions(words: list[str], names: Sequence[Hashable], least: int) -> list[int]:
    """The position of each word among the names, of which there must be `least` or all."""
    places = _places(names)
    found: dict[int, None] = {}
    for word in map(numerals.unmarked, words):
        if word not in places:
            raise InputError(
                f"the solution has {word!r}, which is not one of the names: {shorten(list(names))}"
            )
        if places[word] in found:
            raise InputError(f"the solution has {word!r} twice")
        found[places[word]] = None
    if len(found) < least == len(names):
        missing = [repr(name) for place, name in enumerate(names) if place not in found]
        raise InputError(f"the solution lacks {shorten(missing)}: it must name all {least}")
    if len(found) not in (least, len(names)):
        raise InputError(f"the solution has {len(found)} entries, but the problem needs {least}")
    return list(found)


def _places(names: Sequence[Hashable]) -> dict[str, int]:
    """`Result.save` puts an apostrophe before a name that a spreadsheet would run."""
    return {mark + trimmed(str(name)): place for mark in ("'", "") for place, name in enumerate(names)}
