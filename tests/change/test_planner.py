"""The planner by itself: outlines in, a plan out, and no PLC."""

import pytest

from softplc._state.evidence import Evidence
from softplc._state.outline import Items, Listing, Outline, Owner
from softplc._state.plan import Answers, BadAnswer
from softplc._state.planner import make_plan

PUMPS = "Main", ".pumps"


def outline(*tags, name="Main", variables=("pumps",)):
    """A program with a list of pumps. An empty tag is none."""
    owners = {(name,): Owner(name, name, list(variables), False, False)}
    for n in range(len(tags)):
        owners[name, ".pumps", f"[{n}]"] = Owner("Pump", f"{name}.pumps[{n}]", ["on"], False, False)
    marks = [{tag: tag} if tag else {} for tag in tags]
    listing = Listing(Items.THINGS, marks, [{} for _ in tags], set())
    return Outline(owners, {(name, ".pumps"): listing}, {})


def plan_for(old, new, **answers):
    same = {"Main": "Main"} if ("Main",) in new.owners else {}
    return make_plan(old, new, same, Answers(**answers), Evidence({}, {}))


def positions(plan, count):
    found = (plan.succession.of((*PUMPS, f"[{n}]")) for n in range(count))
    return [each and int(each[-1][1:-1]) for each in found]


@pytest.mark.parametrize(
    ("tags", "expected"),
    [("AB", [0, 1]), ("ABC", [0, 1]), ("CAB", [1, 2]), ("BA", [1, 0]), ("BC", [None, 0])],
)
def test_items_follow_their_marks(tags, expected):
    plan = plan_for(outline(*"AB"), outline(*tags))
    assert (positions(plan, 2), plan.questions) == (expected, [])


def test_a_move_beside_an_item_with_no_mark_is_a_question_and_gives_nothing():
    plan = plan_for(outline("A", ""), outline("C", "A", ""))
    assert [each.name for each in plan.questions] == ["Main.pumps"]
    assert positions(plan, 2) == [None, None]


def test_each_choice_of_a_question_settles_it():
    old, new = outline("A", ""), outline("C", "A", "")
    (question,) = plan_for(old, new).questions
    assert len(question.choices) == 3
    for answers, _ in question.choices:
        assert not plan_for(old, new, **answers._asdict()).questions


@pytest.mark.parametrize(("variables", "expected"), [(("pumps", "more"), ("Line",)), ((), None)])
def test_a_new_class_is_a_rename_only_if_it_has_all_the_variables(variables, expected):
    plan = plan_for(outline("A"), outline("A", name="Line", variables=variables))
    assert plan.succession.of(("Main",)) == expected


@pytest.mark.parametrize(
    ("answers", "text"),
    [
        ({"reset": ("Main.pumsp",)}, "did you mean"),
        ({"reset": ("Main.pumps",), "keep": ("Main.pumps",)}, "contradicts"),
        ({"move": {"Main.pumps[0]": "Main.pumps[1]", "Main.pumps[1]": "Main.pumps[1]"}}, "two"),
    ],
)
def test_an_answer_that_makes_no_sense_is_refused(answers, text):
    with pytest.raises(BadAnswer, match=text):
        plan_for(outline(*"AB"), outline(*"AB"), **answers)
