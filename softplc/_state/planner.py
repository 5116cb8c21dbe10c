"""From two outlines and a person's answers to a plan. It is pure, and changes nothing.

It takes these steps, each of which adds rules to the plan's succession, or questions:

1. The answers (see `answering`), which overrule all that follows.
2. Programs: those that are known to be the same, and then renames (rule 1).
3. Lists of things, the outer ones first, and dicts of blocks whose keys are numbered (rule 5).
4. Whatever else goes by the positions of a list that has moved (rule 5).
5. A block that is left over is the one with the same path, if only one of them has an alias there.
   The items of a dict whose keys are blocks go with those.

Every other address keeps its name (rule 3). What is in question is left without a successor, so
that a start, which cannot refuse, can use the plan as it stands (rule 6).
"""

from collections.abc import Iterator, Mapping

from softplc._state.addresses import (
    CONSTANTS,
    Address,
    is_within,
    item_of,
    overlap,
    parse,
    text_of,
)
from softplc._state.answering import Answering
from softplc._state.evidence import Evidence
from softplc._state.frozen import Frozen, is_sequence, parts_of, tag_of
from softplc._state.lists import (
    Moves,
    Positions,
    changed_tags,
    find_moves,
    has_several_tags,
    has_tags,
    renumbered_keys,
)
from softplc._state.outline import Items, Listing, Outline
from softplc._state.plan import Answers, Entry, Plan, Question

Listings = Mapping[Address, Listing]


def make_plan(
    old: Outline, new: Outline, programs: Mapping[str, str], answers: Answers, evidence: Evidence
) -> Plan:
    """`programs` pairs the names of those that are known to be the same."""
    planner = _Planner(old, new, evidence)
    planner.take_answers(answers)
    planner.pair_programs(programs)
    planner.follow_lists()
    planner.ask_about_numbered_dicts()
    planner.ask_about_followers()
    planner.pair_by_path()
    planner.follow_keys_that_are_blocks()
    return planner.finish()


def _may_be_a_position(value: Frozen) -> bool:
    """Or hold some. A text is a key, and a block in a list is known by itself."""
    items = list(parts_of(value).values()) if is_sequence(value) else [value]
    return not items or not all(
        type(each) in (str, float) or tag_of(each) == "block" for each in items
    )


def _holds_positions(value: Frozen) -> bool:
    """As an order of duty does. To move its items would leave them naming the wrong machines."""
    items = list(parts_of(value).values()) if is_sequence(value) else []
    are_integers = len(items) > 1 and all(type(each) is int for each in items)
    return are_integers and sorted(items) == list(range(len(items)))


class _Planner:
    def __init__(self, old: Outline, new: Outline, evidence: Evidence) -> None:
        self._old, self._new, self._evidence = old, new, evidence
        self._plan = Plan()
        self._succession = self._plan.succession
        self._moved: dict[Address, Moves] = {}  # by the old address of the list
        self._named: set[Address] = set()  # the old addresses that a --move names

    # 1. Answers

    def take_answers(self, answers: Answers) -> None:
        self._named = Answering(self._old, self._new, self._evidence).take(answers, self._plan)

    # 2. Programs

    def pair_programs(self, known: Mapping[str, str]) -> None:
        succession = self._succession
        taken = set(succession.rules.values())
        for was, now in known.items():
            if (was,) not in succession.rules and (now,) not in taken:
                succession.add((was,), (now,))
        for address in *self._old.lists, (CONSTANTS,):
            if address[0].startswith("(") and len(address) == 1:
                succession.add(address, address)
        renames = self._possible_renames()
        for old, targets in renames.items():
            if len(targets) == 1 and sum(targets[0] in each for each in renames.values()) == 1:
                succession.add(old, targets[0])
            elif self._old.owners[old].names and not any(map(self._plan.is_answered, targets)):
                self._ask_about_a_rename(old, targets, list(renames).index(old))

    def _possible_renames(self) -> dict[Address, list[Address]]:
        """To each new class that has all of an old one's variables."""
        rules, old, new = self._succession.rules, self._old.owners, self._new.owners
        kinds = {owner.kind for address, owner in old.items() if len(address) == 1}
        come: list[Address] = [
            each for each in new if len(each) == 1 and each not in rules.values()
        ]
        come = [each for each in come if new[each].kind not in kinds]
        found: dict[Address, list[Address]] = {}
        for address in (each for each in old if len(each) == 1 and each not in rules):
            names = set(old[address].names)
            if targets := [each for each in come if names.issubset(new[each].names)]:
                found[address] = targets
        return found

    def _ask_about_a_rename(self, old: Address, targets: list[Address], number: int) -> None:
        names = [text_of(each) for each in targets]
        start = number % len(names)  # so that programs in the same order get different choices
        choices = [
            (Answers(move={old[0]: name}), f"{name} takes its state")
            for name in names[start:] + names[:start]
        ]
        choices.append((Answers(reset=tuple(names)), "its state is dropped"))
        text = f"it is gone, and has the same variables as {' and '.join(names)}"
        self._plan.questions.append(Question(old[0], text, choices, (old,)))

    # 3. Lists

    def follow_lists(self) -> None:
        for address in sorted(self._old.lists, key=len):
            listing, (to, successor) = self._old.lists[address], self._list_after(address)
            if successor is None:
                continue
            if any(each[:-1] == address for each in self._named):
                positions = self._positions_by_the_rules(address, to)
                self._moved[address] = Moves(
                    positions, "", "--move gives its items other positions"
                )
                continue
            moves = None if to in self._succession.kept else find_moves(listing, successor)
            if moves is None:
                self._see_to_changed_tags(address, to)
            elif listing.items is Items.THINGS and address[0] == CONSTANTS:
                # A variable may name one of them. In doubt, it keeps a copy of what it named.
                self._moved[address] = moves
                positions = dict.fromkeys(moves.positions) if moves.doubt else moves.positions
                self._follow(address, to, positions)
            elif listing.items is not Items.THINGS:
                # Values that are only edited must not pass for a new order.
                if has_tags(listing) or len(listing.tags) != len(successor.tags):
                    self._moved[address] = moves
            elif not moves.doubt:
                self._moved[address] = moves
                self._follow(address, to, moves.positions)
            else:
                self._ask_about_a_list(address, f"{moves.example}, but {moves.doubt}", moves)

    def _list_after(self, address: Address) -> tuple[Address, Listing | None]:
        to = self._succession.of(address) or ()
        return to, self._new.lists.get(to)

    def _positions_by_the_rules(self, address: Address, to: Address) -> Positions:
        items = {item_of(to, n): n for n in range(len(self._new.lists[to].tags))}
        old = range(len(self._old.lists[address].tags))
        return {n: items.get(self._succession.of(item_of(address, n)) or ()) for n in old}

    def _follow(self, address: Address, to: Address, positions: Positions) -> None:
        for old, new in positions.items():
            if item_of(address, old) not in self._named:
                is_free = new is not None and item_of(to, new) not in self._targets_of_answers()
                self._succession.add(
                    item_of(address, old), item_of(to, new or 0) if is_free else None
                )

    def _targets_of_answers(self) -> set[Address | None]:
        return {self._succession.rules[each] for each in self._named}

    def _see_to_changed_tags(self, address: Address, to: Address) -> None:
        """An only tag may have been corrected, unless an item of another list had the new one."""
        old, new = self._old.lists[address], self._new.lists[to]
        if old.items is not Items.THINGS or to[0] == CONSTANTS:
            return
        for position in changed_tags(old, new):
            before, item = item_of(address, position), item_of(to, position)
            name, tag = text_of(item), min(new.tags[position].values(), key=len)
            if self._plan.is_answered(item):
                continue
            is_known_elsewhere = any(
                not new.tags[position].keys().isdisjoint(tags)
                for other in self._old.lists.values()
                if other.items is Items.THINGS
                for tags in other.tags
            )
            is_in_doubt = has_several_tags(old, position) or is_known_elsewhere
            if is_in_doubt and self._has_state(before):
                choices = [
                    (Answers(reset=(name,)), "it is another machine, and starts afresh"),
                    (Answers(keep=(name,)), "it is the same machine, and keeps its state"),
                ]
                text = f"it has none of the marks that it had, but {tag}"
                self._plan.questions.append(Question(name, text, choices, (before,)))
            else:
                detail = (
                    f"it has another mark now ({tag}), and goes by its position; if it is "
                    "another machine, it needs --reset"
                )
                self._plan.entries.append(Entry("kept", name, detail, is_a_warning=True))

    def _has_state(self, address: Address) -> bool:
        evidence = self._evidence
        if not evidence.is_a_start and any(is_within(each, address) for each in self._old.owners):
            return True
        return any(is_within(each, address) for each in evidence.changed)

    def _ask_about_a_list(
        self, address: Address, text: str, moves: Moves, *also: Address, may_move: bool = True
    ) -> None:
        """Unless nothing in it has changed since ``setup()``, so that nothing can be lost."""
        to = self._succession.ignoring_resets(address) or address
        old, name = text_of(address), text_of(to)
        if address in self._old.lists and not self._has_state(address):
            # A reload gives it its new first values anyway, but a start would give it the old.
            if self._evidence.is_a_start:
                self._succession.reset.add(to)
                detail = f"{text}; it had its first values"
                self._plan.entries.append(Entry("reset", name, detail, is_a_warning=True))
            return
        choices = [
            (Answers(reset=(name,)), "it starts afresh"),
            (Answers(keep=(name,)), "its state stays with the positions"),
        ]
        if may_move and not _holds_positions(self._evidence.held_at(address)):
            shifted = {a: b for a, b in moves.positions.items() if b is not None and a != b}
            length = len(self._new.lists[to].tags)
            gone = [a for a, b in moves.positions.items() if b is None and a < length]
            answers = Answers(
                move={f"{old}[{a}]": f"{name}[{b}]" for a, b in shifted.items()},
                reset=tuple(f"{name}[{n}]" for n in gone if n not in shifted.values()),
            )
            if answers:
                choices.insert(0, (answers, "its state follows that move"))
        self._plan.questions.append(Question(name, text, choices, (address, *also)))
        self._succession.reset.add(to)

    def ask_about_numbered_dicts(self) -> None:
        """Such a key may be a machine's own number or only its position, so nothing follows."""
        for address in self._old.dicts:
            to = self._succession.of(address)
            if to not in self._new.dicts or any(overlap(to, e) for e in self._plan.answered):
                continue
            keys = renumbered_keys(self._old, address, self._new, to)
            if not (keys and self._has_state(address)):
                continue
            old, name = text_of(address), text_of(to)
            moves = Answers(move={old + was: name + now for was, now in keys.items()})
            choices = [
                (moves, "its state follows the marks"),
                (Answers(reset=(name,)), "it starts afresh"),
                (Answers(keep=(name,)), "its state stays with the keys"),
            ]
            was, now = next(iter(keys.items()))
            text = f"the unit or tag that item {was} had is now that of item {now}"
            self._plan.questions.append(Question(name, text, choices, (address,)))

    # 4. What else goes by position

    def ask_about_followers(self) -> None:
        lists = self._old.lists
        leaders = {at: moves for at, moves in self._moved.items() if at in self._succession.holders}
        for address, moves in self._moved.items():
            if lists[address].items is not Items.VALUES or address[0] == CONSTANTS:
                continue
            to, _ = self._list_after(address)
            alike = (at for at, each in leaders.items() if each.positions == moves.positions)
            if address in leaders:
                continue
            if any(each[0] == address[0] for each in alike) and not moves.doubt:
                self._follow(address, to, moves.positions)
            elif not self._plan.is_answered(to):
                text = f"{moves.example}, but a value does not tell whose it is"
                self._ask_about_a_list(address, text, moves)
        for address, moves in self._moved.items():
            if any(old != new and new is not None for old, new in moves.positions.items()):
                self._ask_about_followers_of(address, moves, self._old.lists, self._new.lists)
        for address, order in self._old.dicts.items():
            successor = self._new.dicts.get(self._succession.of(address) or ())
            if successor and (shift := find_moves(order, successor)):
                self._ask_about_followers_of(address, shift, self._old.dicts, self._new.dicts)

    def _ask_about_followers_of(
        self, leader: Address, moves: Moves, old: Listings, new: Listings
    ) -> None:
        """`old` and `new` have the leader, which is a list or a dict."""
        new_leader = self._succession.ignoring_resets(leader)
        assert new_leader is not None
        name = text_of(new_leader).removeprefix(f"{CONSTANTS}.")
        is_rearranged = leader in self._succession.holders and leader in self._old.lists
        is_rearranged &= leader[0] != CONSTANTS
        in_doubt = (leader,) if is_rearranged else ()
        followers = self._followers(leader, old[leader], new[new_leader], moves)
        for address in dict.fromkeys(followers):
            to = self._succession.of(address)
            if to is not None and not self._plan.is_answered(to):
                text = f"it seems to go by the positions in {name}, where {moves.example}"
                may_move = address in self._old.lists and to in self._new.lists
                may_move = may_move and len(self._old.lists[address].tags) == len(moves.positions)
                self._ask_about_a_list(address, text, moves, *in_doubt, may_move=may_move)

    def _followers(
        self, leader: Address, before: Listing, after: Listing, moves: Moves
    ) -> Iterator[Address]:
        """Other lists of its length, a block that numbers its machines, and an index.

        Also whatever the source goes through in step with it, of any length.
        """
        old, evidence = self._old, self._evidence
        lengths = len(before.tags), len(after.tags)
        # A list of values may be any table, so only what grows and shrinks with it counts.
        has_machines = before.items is not Items.VALUES and leader[0] != CONSTANTS
        is_resized = lengths[0] != lengths[1]

        def is_apart(address: Address, in_any_program: bool = False) -> bool:
            is_near = in_any_program or leader[0] in (address[0], CONSTANTS)
            return is_near and address[0][0] != "(" and not overlap(address, leader)

        for address, listing in old.lists.items():
            successor = self._list_after(address)[1]
            if successor is None or (len(listing.tags), len(successor.tags)) != lengths:
                continue
            if is_apart(address, is_resized) and not self._has_its_own_order(address, moves):
                yield address
        for address, length in evidence.changed.items() if has_machines else ():
            owner = old.owner_of(address)
            if length != lengths[0] or not owner or not is_apart(address):
                continue
            first = old.lists.get(address)
            if old.owners[owner].goes_by_position:
                yield owner
            elif not old.owners[owner].is_stock and (first is None or len(first.tags) != length):
                yield address  # a scan has given it its length
        yield from self._followers_in_the_source(leader, moves)

    def _followers_in_the_source(self, leader: Address, moves: Moves) -> Iterator[Address]:
        """They may lie in Globals, or in another program, unless that has such a list itself."""
        old, evidence = self._old, self._evidence
        steps = {f".{other}" for name, other in evidence.indices() if f".{name}" == leader[-1]}
        have_their_own = {each[0] for each in (*old.lists, *old.dicts) if each[-1] == leader[-1]}
        have_their_own -= {leader[0]}
        # A start knows a list of blocks only by the variables that lie within it.
        holders = (at[:n] for at in evidence.variables if steps for n in range(2, len(at) + 1))
        for address in dict.fromkeys(holders):
            if address[0] in have_their_own or address[0][0] == "(" or overlap(address, leader):
                continue
            if address[-1] in steps and address in evidence.variables:
                value = evidence.variables[address]
                is_a_key = leader in old.dicts and tag_of(value) == "enum"
                if _may_be_a_position(value) and not is_a_key:
                    yield address
            elif f"{address[-1]}[]" in steps and self._has_state(address):
                owner = old.owners.get(old.owner_of(address[:-1]))
                if not ((owner and owner.is_stock) or self._has_its_own_order(address, moves)):
                    yield address

    def _has_its_own_order(self, address: Address, moves: Moves) -> bool:
        listing, own = self._old.lists.get(address), self._moved.get(address)
        if listing is None:
            return False
        goes_alike = own is not None and own.positions == moves.positions
        return has_tags(listing) or listing.items is Items.ALIASES or goes_alike

    # 5. The rest

    def pair_by_path(self) -> None:
        """As when a block is also put in a list, or a key becomes an enum's member."""
        succession, old, new = self._succession, self._old.owners, self._new.owners
        by_path = {parse(owner.path): address for address, owner in new.items()}
        taken = {succession.ignoring_resets(address) for address in old}
        for address in sorted(old, key=len):
            root, path = succession.of(address[:1]), parse(old[address].path)
            successor = succession.ignoring_resets(address)
            if root is None or successor is None or successor in new:
                continue
            to = by_path.get(root + path[1:])
            if to and to not in taken and (address == path) != (to == root + path[1:]):
                succession.add(address, to)

    def follow_keys_that_are_blocks(self) -> None:
        """Such a key is spelt as the path of its block, which may be another now."""
        succession, new = self._succession, self._new.owners
        by_path = {owner.path: at for at, owner in self._old.owners.items() if len(at) > 1}
        for address, order in self._old.dicts.items():
            to = succession.ignoring_resets(address)
            keys = (key for tags in order.tags for key in tags.values() if key in by_path)
            for key in keys if to else ():
                successor = new.get(succession.ignoring_resets(by_path[key]) or ())
                if successor is None:
                    succession.add((*address, f"[{key}]"), None)
                elif to and successor.path != key:
                    succession.add((*address, f"[{key}]"), (*to, f"[{successor.path}]"))

    def finish(self) -> Plan:
        plan, old, new = self._plan, self._old.owners, self._new.owners
        for question in plan.questions:
            found = map(self._succession.ignoring_resets, question.addresses)
            self._succession.reset.update(each for each in found if each)
        sources = {}
        for address, owner in old.items():
            to = self._succession.ignoring_resets(address)
            if to in new:
                sources[to], plan.paths[owner.path] = address, new[to].path
        for address in old:
            holder = self._old.owner_of(address[:-1])
            is_holder_kept = not holder or old[holder].path in plan.paths
            if old[address].path not in plan.paths and is_holder_kept:
                self._tell("dropped", address, self._old, is_loss=True)
        for to in new:
            holder = self._new.owner_of(to[:-1])
            if to in sources:
                self._tell_of_a_pair(sources[to], to, sources.get(holder, ()), holder)
            elif not holder or holder in sources:
                self._tell("added", to, self._new)
        return plan

    def _tell_of_a_pair(self, old: Address, new: Address, was_in: Address, is_in: Address) -> None:
        was, now = self._old.owners[old].kind, self._new.owners[new].kind
        if self._succession.is_reset(new):
            return
        if old != new and (old[len(was_in) :] != new[len(is_in) :] or not is_within(old, was_in)):
            self._tell("kept", new, self._new, f"it takes over from {text_of(old)}")
        elif was != now and len(new) > 1 and not self._succession.is_kept(new):
            kept = "what that class retains, and the blocks within it"
            detail = f"it was a {was}, and is now a {now}; it keeps only {kept}"
            self._tell("reset", new, self._new, detail, is_loss=True)

    def _tell(
        self, verdict: str, at: Address, outline: Outline, detail: str = "", is_loss: bool = False
    ) -> None:
        """Not of what no variable holds, nor of the insides of our own blocks."""
        holder = outline.owner_of(at[:-1])
        is_inside = holder and outline.owners[holder].is_stock and at[len(holder)][1] == "_"
        if not (at[0].startswith("(") or is_inside):
            self._plan.entries.append(Entry(verdict, text_of(at), detail, is_loss))
