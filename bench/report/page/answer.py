"""Show a page's answer: the most accurate filter, and the cheapest that ties with it."""

from collections import Counter
from collections.abc import Sequence

from filterbench.bench.report.page.page import Alert, Card, Cards, Code, Element
from filterbench.bench.report.text import conclusions
from filterbench.bench.report.text.tables import Cell, TextTable
from filterbench.bench.report.text.wording import exact_note, score, title, with_error
from filterbench.bench.scoring.ranking import Case, RankedFilter
from filterbench.bench.scoring.verdicts import TIE_CEILING_PERCENT, TIE_PERCENT

_BEST, _PICK = "Most accurate", "Cheapest that ties with it"
_UNFOLDED_ROWS = 16
_RULE = (
    "Accuracy is the geometric mean of the RMSEs, compared run by run on the same data. A tie is "
    f"a difference under {TIE_PERCENT}%, or one whose 95% interval includes zero. If the interval "
    f"includes zero but reaches past {TIE_CEILING_PERCENT}%, the filter is undecided: there are "
    "too few runs to tell. Costs tie if their difference is within its interval, and the more "
    "accurate filter is then taken."
)


def elements(cases: Sequence[Case]) -> list[Element]:
    decided = [(case, case.best, case.pick) for case in cases if case.best and case.pick]
    if not decided:
        return ["No filter has a score to rank it by."]
    if len(cases) == 1:
        case, best, pick = decided[0]
        if len(case.filters) == 1:
            only = Card("The only filter", best.label, _merits(case, best))
            return [Cards([only]), *_remarks(case, best)]
        cards = (
            Card(_BEST, conclusions.headline(case), _whose(case) + _merits(case, best)),
            Card(
                _PICK, *_saving(case, best, pick), "warn" * bool(conclusions.cautions(case, pick))
            ),
        )
        return [Cards(cards), *_remarks(case, pick), *exact_note(case), _RULE]
    header = ["case", _BEST.lower(), _PICK.lower(), "its cost"]
    rows = [
        [
            Cell(text)
            for text in (case.label, conclusions.headline(case), *_saving(case, best, pick))
        ]
        for case, best, pick in decided
    ]
    extras = {
        "caution": [
            Cell(" ".join(conclusions.cautions(c, pick)), "warn") for c, _, pick in decided
        ],
        "least error": [Cell(conclusions.brief_bound_note(case)) for case, _, _ in decided],
        "tuned": [Cell(" ".join(conclusions.overrides(case))) for case, _, _ in decided],
    }
    for name, cells in extras.items():
        if any(cell.text for cell in cells):
            header, rows = [*header, name], [[*r, c] for r, c in zip(rows, cells, strict=True)]
    folded = len(rows) > _UNFOLDED_ROWS
    table = TextTable(header, rows, "The answer in each case", len(header), folded, exported=True)
    bests = [
        "a tie" if c.ties[1:] else "undecided" if conclusions.tied(c)[1:] else best.label
        for c, best, _ in decided
    ]
    cards = _count_wins(_BEST, bests), _count_wins(_PICK, [pick.label for _, _, pick in decided])
    return [Cards(cards), _RULE, table, *conclusions.general_notes(cases)]


def _remarks(case: Case, pick: RankedFilter) -> list[Element]:
    remarks: list[Element] = [
        *map(Alert, conclusions.cautions(case, pick)),
        *conclusions.rank_note(case),
    ]
    remarks += conclusions.bound_notes(case)
    if notes := conclusions.tuning_notes(case):
        remarks += [" ".join(notes)]
    if overrides := conclusions.overrides(case):
        remarks += ["To use the tuned settings, give these in place of tune:"]
        remarks += [Code(" ".join(overrides))]
    return remarks


def _whose(case: Case) -> str:
    leaders = conclusions.tied(case)
    return f"For {leaders[0].label}, " if leaders[1:] else ""


def _merits(case: Case, best: RankedFilter) -> str:
    variables = best.variables(case.basis)
    errors = [f"{v} {with_error(best.figure(case.basis, v))}" for v in variables[:3]]
    more = ", …" * (len(variables) > 3)
    accuracy = f"{title(case.basis)}: {', '.join(errors)}{more}{', exact' * best.exact}"
    return f"{accuracy}. {_pace(case, best)}."


def _saving(case: Case, best: RankedFilter, pick: RankedFilter) -> tuple[str, str]:
    ties = [each for each in case.ties if each is not pick]
    unlike = [each for each in ties if {each, pick} & {*case.uncompared}]
    caveats = {
        "Cheaper but undecided": [c for c in case.undecided if case.is_cheaper(c, pick)],
        "Tied in cost too": [c for c in ties if c not in unlike and not case.is_cheaper(pick, c)],
        "Tied, but at a cost that cannot be compared": unlike,
    }
    caveat = "".join(
        f" {what}: {', '.join(c.label for c in some)}." for what, some in caveats.items() if some
    )
    if pick is best:
        return pick.label, f"{_pace(case, pick)}.{caveat or ' Nothing cheaper ties.'}"
    share = case.cost(pick).value / case.cost(best).value
    saving = f"{share:.0%} of the cost, " * case.is_cheaper(pick, best)
    error = "also exact" if pick.exact else f"{pick.excess.value:+.2f}% error"
    return pick.label, f"{_pace(case, pick)}: {saving}{error}.{caveat}"


def _pace(case: Case, ranked: RankedFilter) -> str:
    unit = " operations" * (case.cost_metric == "operations")
    return f"{score(ranked, case.cost_metric).text}{unit} per run-step"


def _count_wins(heading: str, winners: Sequence[str]) -> Card:
    (name, wins), *others = Counter(winners).most_common(4)
    if others and others[0][1] == wins:
        name, others = "It depends on the case", [(name, wins), *others]
        return Card(heading, name, "; ".join(f"{each} in {count}" for each, count in others) + ".")
    rest = "".join(f"; {other} in {count}" for other, count in others)
    return Card(heading, name, f"in {wins} of {len(winners)} cases{rest}.")
