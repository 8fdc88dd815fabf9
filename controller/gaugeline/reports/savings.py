"""What our rule would save a plant: in words, as a table, and as one page for a manager."""

from dataclasses import dataclass

from gaugeline.common.figures import tolerance_text
from gaugeline.decision.costs import Comparison, Outcome, Savings, Today
from gaugeline.decision.rule import Rule
from gaugeline.decision.shown_process import ShownProcess
from gaugeline.decision.table import Interval
from gaugeline.decision.uncertainty import shares
from gaugeline.judging.budget import left_out
from gaugeline.judging.inputs import DecisionInputs
from gaugeline.reports.charts import process_picture
from gaugeline.reports.pages import templates

_A_MILLION = 1e6


def _rounded(amount: float, digits: int) -> str:
    rounded = float(f"{amount:.{digits}g}")
    return f"{rounded:,.1f}" if 0.05 <= abs(rounded) < 9.95 else f"{round(rounded):,}"


def _readings(count: int) -> str:
    return "one reading" if count == 1 else f"the mean of {count} readings"


def _rule_in_words(rule: Rule) -> str:
    if rule.name == "simple":
        return f"{_readings(rule.sample)} against the limits"
    if rule.name == "guard-band":
        return f"{_readings(rule.sample)} against narrower limits"
    return f"up to {rule.max_readings} readings of a part that is in doubt"


@dataclass(frozen=True)
class SavingsStatement:
    """A comparison, with all that is needed to put it in words."""

    inputs: DecisionInputs
    comparison: Comparison
    today: Today
    shown: ShownProcess | None
    parts_a_year: float | None
    currency: str

    @property
    def parts(self) -> float:
        return self.parts_a_year or _A_MILLION

    @property
    def period(self) -> str:
        return "a year" if self.parts_a_year else "for each million parts"

    @property
    def ours(self) -> Outcome:
        savings = self.comparison.savings
        return savings.cheapest if savings else self.comparison.planned

    @property
    def cannot_tell(self) -> bool:
        return bool(self.shown and self.shown.lacks_rejects)

    def _total(self, of_one_part: float, digits: int = 2) -> str:
        return _rounded(self.parts * of_one_part, digits)

    def _money(self, of_one_part: float) -> str:
        return f"{self._total(of_one_part)} {self.currency}".rstrip()

    def _span(self, ends: Interval) -> str:
        return f"{self._total(ends[0])} to {self._total(ends[1])}"

    def _saves(self, savings: Savings) -> bool:
        return self.parts * savings.saving >= 1

    def headline(self) -> str:
        savings, today = self.comparison.savings, self.comparison.today.risks
        if self.cannot_tell:
            return (
                "These readings cannot tell what Gaugeline would save, because the rejected parts seem to be missing."
            )
        if not savings:
            period = "a year" if self.parts_a_year else "a million parts"
            bad, good = self._total(today.false_accept), self._total(today.false_reject)
            return f"In {period}, today's rule ships about {bad} bad parts and scraps {good} good ones."
        if not self._saves(savings):
            return "Gaugeline would save nothing here."
        if savings.saving_range and savings.saving_range[0] <= 0:
            return f"Gaugeline may save about {self._money(savings.saving)} {self.period}, but that is not certain."
        return f"Gaugeline would save about {self._money(savings.saving)} {self.period}."

    def conclusion(self) -> list[str]:
        """The sentences that follow the headline."""
        savings, today, ours = self.comparison.savings, self.comparison.today, self.ours.risks
        if self.cannot_tell:
            return ["The figures below hold only if no part is missing."]
        if not savings:
            bad, good = self._total(ours.false_accept), self._total(ours.false_reject)
            return [f"Gaugeline would ship about {bad} bad parts and scrap {good} good ones."]
        if not self._saves(savings):
            cost = self._money(savings.costs.of(today))
            sentences = [f"Today's rule costs about {cost} {self.period}, and no other rule is clearly cheaper."]
        else:
            sentences = self._how_it_saves(savings)
        for term, saved in savings.with_a_better_gauge.items():
            gain = f"about {self._money(saved)} {self.period}" if self.parts * saved >= 1 else "nothing"
            sentences.append(f"Half the {term} would save {gain}{' more' if self._saves(savings) else ''}.")
        return sentences

    def left_out(self, *, cure: bool) -> str:
        return left_out(self.inputs.missing, cure=cure)

    def _how_it_saves(self, savings: Savings) -> list[str]:
        today, ours, rule = self.comparison.today.risks, self.ours.risks, self.ours.rule
        assert rule
        reseat = ", with the part loaded again each time" if self.ours.reseats else ""
        sentences = []
        if savings.saving_range:
            low, high = savings.saving_range
            least = f"a saving of {self._total(low)}" if low > 0 else f"a loss of {self._total(-low)}"
            sentences.append(f"The readings allow anything from {least} to a saving of {self._money(high)}.")
            if low <= 0 and self.shown and self.shown.may_be_sorted:
                sentences.append("They do not rule out that all parts are good, and that only noise makes some fail.")
        sentences.append(
            f"The cheapest rule is {rule.name}: {_rule_in_words(rule)}{reseat}. "
            f"Bad parts shipped go from {self._total(today.false_accept)} to {self._total(ours.false_accept)}, "
            f"and good parts scrapped from {self._total(today.false_reject)} to {self._total(ours.false_reject)}."
        )
        if self.ours.table.is_fixed and not self.ours.reseats:
            sentences.append("This rule is so plain that your present tester may be able to follow it.")
        return sentences

    def table(self) -> list[list[str]]:
        """The headings, and then a row for each figure. There is a column for each rule."""
        savings, planned = self.comparison.savings, self.comparison.planned
        columns = {"today": self.comparison.today}
        if (planned.rule, planned.reseats) != (self.ours.rule, self.ours.reseats):
            columns["our rule as planned"] = planned
        columns["our cheapest rule" if savings else "our rule as planned"] = self.ours
        outcomes = columns.values()
        rows = [[self.period, *columns]]
        for name, figures in (
            ("bad parts shipped", [(one.risks.false_accept, one.false_accept_range) for one in outcomes]),
            ("good parts scrapped", [(one.risks.false_reject, one.false_reject_range) for one in outcomes]),
        ):
            rows.append([name, *(self._total(share, 3) for share, _ in figures)])
            if self.shown:
                rows.append(["  range", *(self._span(ends) for _, ends in figures if ends)])
        rows.append(["readings of a part", *(f"{one.risks.mean_readings:.2f}" for one in outcomes)])
        if savings:
            costs = savings.costs
            for name, amounts in (
                ("cost of bad parts", [costs.bad_shipped * one.risks.false_accept for one in outcomes]),
                ("cost of scrap", [costs.good_scrapped * one.risks.false_reject for one in outcomes]),
                ("cost of measuring", [costs.of_measuring(one) for one in outcomes]),
                (f"total cost, {self.currency}".rstrip(", "), [costs.of(one) for one in outcomes]),
            ):
                rows.append([name, *(self._total(amount, 3) for amount in amounts)])
        return rows

    def assumptions(self) -> list[str]:
        inputs, savings = self.inputs, self.comparison.savings
        unit = f" {inputs.gauge.unit}".rstrip()
        limits = tolerance_text(inputs.lower, inputs.upper, inputs.gauge.unit)
        guard = f", less {self.today.guard:g}{unit} at each limit" if self.today.guard else ""
        sentences = [
            f"A good part is {limits}. Today's rule compares {_readings(self.today.readings)} with that{guard}. "
            "A rejected part is scrapped, and is not tested again."
        ]
        if savings:
            costs, money = savings.costs, f" {self.currency}".rstrip()
            sentences.append(
                f"A bad part costs {costs.bad_shipped:,.10g}{money} more if it is shipped than if it is caught. "
                f"A good part that is scrapped costs {costs.good_scrapped:,.10g}{money}, and a reading costs "
                f"{costs.reading:,.10g}{money}. The work of changing the station is not counted."
            )
            if self.ours.reseats or self.comparison.planned.reseats:
                sentences.append(f"Loading a part again costs {costs.loading:,.10g}{money}.")
        terms = inputs.case().uncertainty.terms(1, inputs.tolerance.middle)
        stated = ", ".join(f"{name} {terms[name]:.3g}{unit}" for name in shares(terms)) or "none"
        sentences.append(
            f"The gauge has only the errors that were given, each as an sd: {stated}. "
            "Any other error makes both rules worse than shown here."
        )
        if self.shown:
            sentences.append(
                "The parts to come are like those that were read. Each of those was read once, and the rejected ones "
                "are among them. A range holds about 19 times in 20. It allows for chance and for the shape of the "
                "process, but not for a wrong noise or a change of the process."
            )
        return sentences


def render_savings(statement: SavingsStatement, name: str, source: str, doubts: list[str], keys: list[str]) -> str:
    """`source` says where the process comes from, and `keys` are the recipe's lines for our rule."""
    case = statement.inputs.case()
    assert case.process
    doubt = 2 * max(case.uncertainty.combined(1, limit) for limit in case.tolerance.limits)
    values = statement.shown.usual if statement.shown else None
    picture = process_picture(case.process, values, case.tolerance.limits, doubt)
    page = templates().get_template("savings.html")
    return page.render(statement=statement, name=name, source=source, doubts=doubts, keys=keys, picture=picture)
