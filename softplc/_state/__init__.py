"""What becomes of each value when a start, a reload or a replay meets an edited program.

Everything that holds state has an *address*, such as ``Main.pumps[1].starts.CV``. A *plan* says
which new address each old one has, before anything is changed. A value goes to that address and to
no other. The rules are in ``docs/operating/edits.md``, and are numbered there.

    origin      what setup() gave, as *frozen* values (`freezing`), with their `addresses`
    outline     the part of that which tells things apart. The retain file keeps a copy.
    planner     two outlines, `evidence` and a person's answers -> a `plan`. `lists` has rule 5.
    variables   a plan and the running values -> the new programs. `located` does it for memory.
    carrying    the same for one value that has parts or an edit. A start uses only this.
    checkpoint  a copy of the live objects, to take back a scan on trial

The planner is pure: it sees no PLC and no live object. These hold whatever the plan is:

- A value reaches only the successor of its address.
- Nothing that the old programs hold, and no constant of a module or class, is written to.
- Whatever is not carried has an entry in the plan.

For ``self.pumps = [Pump(unit=u) for u in (1, 2)]``, edited to ``(3, 1, 2)``:

    outline   Main.pumps has the marks unit=1, unit=2; and then unit=3, unit=1, unit=2
    plan      Main.pumps[0] -> Main.pumps[1], Main.pumps[1] -> Main.pumps[2], Main.pumps[0] is added
    question  only if, say, a list ``self.hours`` holds a number for each position
"""
