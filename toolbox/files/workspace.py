"""Finding the plant among the variables of a workspace, a script or a folder, without guessing."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.files.candidates import (
    PERIODS,
    SAMPLED,
    equal,
    is_matrix,
    is_nonzero,
    is_number,
    is_zero,
    listed,
    may_be,
    models_of,
    period_key,
    shape_of,
    split,
    state_matrix,
)
from uiokit.files.roles import (
    ALIASES,
    DESCRIPTIVE,
    EQUATIONS,
    MODEL_DELAYS,
    ROLES,
    Choice,
    declares_format,
    option,
)
from uiokit.files.variables import DESCRIPTOR, IS_MODEL, Unknown, Unread
from uiokit.runtime.model import AXES, GROUPS

_PART = re.compile(r"[BDEFG]_?\w{0,4}")


def choose_variables(
    values: Mapping[str, Any], names: Mapping[str, str], dt: float | bool | None
) -> Choice:
    """Give each role its variable where only one can be meant, and otherwise list them."""
    if declares_format(values):
        choice = Choice("", names, certain=True)
        choice.take(values, (*AXES, "dt", *GROUPS, *EQUATIONS))
        choice.take_new_tables({**values, "version": np.squeeze(values.get("version", 1)).tolist()})
        choice.take_tables(values, dict)
        return choice
    A = names.get("A") or state_matrix(values, dt, names.get("C"))
    search = _Search(values, names, A, dt)
    search.descriptor()
    search.known_inputs()
    search.disturbances()
    search.faults()
    search.period(dt)
    search.labels()
    search.delays()
    search.note_continuous_parts()
    search.note_covariances()
    search.note_passed_over()
    search.choice.take_tables(values, dict)
    search.note_unread_parts()
    return search.choice


def advice(role: str, value: Unread) -> str:
    """Say how to do without a variable that has no one value, or how to choose a value."""
    if not isinstance(value, Unknown):
        return ""
    if value.choice:
        return f" {option(role, value.choice)}"
    return "" if role in "AC" else f" If it is no part of the plant, use --map {role}=."


class _Search:
    """The variables beside A, and the choice among them as it is made."""

    def __init__(
        self, values: Mapping[str, Any], names: Mapping[str, str], A: str, dt: float | bool | None
    ) -> None:
        prefix, self.leaf = split(A)
        self.values = values
        self.names = names
        self.choice = Choice(prefix, names)
        self.used = self.choice.used
        self.used["A"] = A
        self.n = shape_of(values[A])[0]
        state = values[A]
        if isinstance(state, Unknown):
            raise InputError(state.explained(A) + advice("A", state))
        self.beside = {split(name)[1]: name for name in values if split(name)[0] == prefix}
        expected = {*ROLES, *"abcd", *PERIODS, *DESCRIPTIVE, "noise", "x0", IS_MODEL, DESCRIPTOR}
        expected |= {*MODEL_DELAYS}
        self.models = models_of(values, A)
        stated = values.get(period_key(A), values.get(prefix + "Ts"))
        self.is_sampled = bool(dt) or self.leaf in SAMPLED or (dt is None and is_nonzero(stated))
        #: The variables that a note mentions already.
        self.noted = {name for name in names if name in values}
        mapped = set(self.used.values())
        #: Whether the plant is one thing among others, so that a name alone proves little.
        self.has_other_variables = any(
            k not in expected and v not in mapped for k, v in self.beside.items()
        )

    def free(self, leaves: Sequence[str], axis: int | None = None) -> list[str]:
        """Return the unused variables of these names; with `axis`, if it counts the states."""
        found = [self.beside[leaf] for leaf in dict.fromkeys(leaves) if leaf in self.beside]
        found = [name for name in found if name not in self.used.values()]
        return found if axis is None else [name for name in found if self.fits(name, axis)]

    def fits(self, name: str, axis: int) -> bool:
        """Tell whether a variable may have an entry for each state along an axis."""

        def counts_states(shape: tuple[int, ...]) -> bool:
            return self.n == (shape[axis] if len(shape) == 2 else math.prod(shape))

        return may_be(self.values[name], counts_states)

    def descriptor(self) -> None:
        """Find M, which only a dss object states. Elsewhere a matrix M may be anything."""
        for prefix in (self.choice.prefix, *self.models):
            if "M" not in self.names and prefix + DESCRIPTOR in self.values:
                self.used["M"] = prefix + DESCRIPTOR
        if "M" in self.used:  # dss(A, B, C, D, E) leaves the same matrix in E
            M = self.values[self.used["M"]]
            self.values = {k: v for k, v in self.values.items() if k != "E" or not equal(v, M)}
            self.beside = {k: v for k, v in self.beside.items() if v in self.values}

    def ask(self, role: str, what: str, found: Sequence[str]) -> InputError:
        none = "" if role == "C" else f" If there is none, use --map {role}= ({role!r}: None)."
        continuous = [name for name in found if role != "C" and self.is_continuous(name)]
        found = [name for name in found if name not in continuous]
        why = f" {self.not_sampled(continuous)}" if continuous else ""
        if not found:
            return InputError(f"{what} {role} was not found.{why}{none}")
        shown = listed(self.values, found)
        return InputError(f"{what} {role} could be {shown}. {option(role, found[0])}{none}{why}")

    def is_continuous(self, name: str) -> bool:
        """Tell whether A is sampled, and a matrix is named after a continuous state matrix."""
        prefix, leaf = split(name)
        if not self.is_sampled or leaf[1:] not in ("", "c", "_c"):
            return False
        endings = [leaf[1:], *(k for k in ("c", "_c") if name + k not in self.values)]
        others = [f"{prefix}A{ending}" for ending in endings]
        A = self.values[self.used["A"]]
        if any(k in self.values and not equal(self.values[k], A) for k in others):
            return prefix + IS_MODEL not in self.values or is_zero(self.values[prefix + "Ts"])
        return bool(leaf[1:]) and self.leaf in SAMPLED

    def not_sampled(self, names: Sequence[str]) -> str:
        other = "a continuous A" if self.used["A"] == "A" or "A" not in self.values else "A"
        return (
            f"{' and '.join(names)} may belong with {other}, and not with "
            f"{self.used['A']}. To sample it with the rest, read the continuous plant and use "
            "--sample DT (in Python, plant.sample)."
        )

    def note_continuous_parts(self) -> None:
        parts = [self.used[role] for role in "BEF" if role in self.used]
        continuous = [*dict.fromkeys(filter(self.is_continuous, parts))]
        if continuous:
            self.choice.notes.append(self.not_sampled(continuous))

    def known_inputs(self) -> None:
        """Find B, C and D, which are named after A: Ad goes with Bd, and a with b."""
        ending = self.leaf[1:] if self.leaf[0] in "Aa" else "?"
        for role, what in (("C", "the output"), ("B", "the input"), ("D", "the feedthrough")):
            if role in self.names:
                continue
            letter = role.lower() if self.leaf == "a" else role
            found = self.free([letter + ending])
            if not found and role != "B":  # sampling leaves C and D as they are
                found = self.free([role])
            if found:
                self.used[role] = found[0]
            elif role != "D":
                others = self.output_candidates() if role == "C" else self.input_candidates()
                if others:
                    others.sort(key=lambda name: isinstance(self.values[name], Unknown))
                    raise self.ask(role, f"{what} matrix", others)

    def output_candidates(self) -> list[str]:
        return self.free([*self.beside], axis=1)

    def input_candidates(self) -> list[str]:
        """Return what could be B, as Bd1 and Bd2 beside Ad, or a B outside the struct of A."""
        rivals = (*ALIASES["E"], *ALIASES["F"])
        leaves = [leaf for leaf in self.beside if leaf.startswith("B") and leaf not in rivals]
        found = self.free(["B", "b", *ALIASES["B"], *leaves], axis=0) + self.outside(["B"])
        own = self.beside.get("B" + self.leaf[1:])  # which the user has given another role
        return [own, *found] if own and found and self.leaf in SAMPLED else found

    def outside(self, names: Sequence[str]) -> list[str]:
        """Return the unused variables outside the struct of A that have a row for each state."""
        if not self.choice.prefix:
            return []
        found = [name for name in names if name in self.values and self.fits(name, 0)]
        return [name for name in found if name not in self.used.values()]

    def disturbances(self) -> None:
        """Find E and Ey."""
        if "E" not in self.names:
            self.disturbance_matrix()
        self.feedthrough_of("Ey", "E")

    def disturbance_matrix(self) -> None:
        """Take E if it has that name and no rival, and otherwise ask."""
        leaves = ["E", *ALIASES["E"]]
        if any(leaf in self.beside for leaf in SAMPLED):  # then Bd is the sampled B
            leaves = [leaf for leaf in leaves if leaf not in ("Bd", "B_d")]
        found = self.free(leaves, axis=0)
        if not found:
            self.no_disturbance_matrix(leaves)
            return
        if found != self.free(["E"]) or self.leaf not in ("A", "a"):
            raise self.ask("E", "the disturbance matrix", self.disturbance_candidates(found))
        self.used["E"] = found[0]
        if shape_of(self.values[found[0]])[1] == self.n > 1:
            self.choice.notes.append(
                "E is square. It was read as the disturbance matrix, which is wrong if the "
                "model is E x' = A x + B u. Confirm it with --map E=E, or use --map M=E."
            )

    def no_disturbance_matrix(self, leaves: Sequence[str]) -> None:
        """Ask about what else could be E, when none of `leaves` beside A has the right size."""
        outside = self.outside(leaves)  # as after save('plant.mat', 'sys', 'E')
        if outside:
            raise self.ask("E", "the disturbance matrix", self.disturbance_candidates(outside))
        if self.doubtful_feedthrough():
            found = self.disturbance_candidates([self.used["D"]])
            error = self.ask("E", "the disturbance matrix", found)
            raise InputError(f"{error} D is then the feedthrough.")
        if self.has_other_variables:
            found = [k for k in self.disturbance_candidates([]) if not self.is_continuous(k)]
            offer = f" It could be {listed(self.values, found)}." if found else ""
            self.choice.notes.append(f"No disturbance matrix was found; use --map E=NAME.{offer}")
        else:
            self.choice.take(self.values, ["E"])  # so that its wrong size is reported

    def disturbance_candidates(self, named: Sequence[str]) -> list[str]:
        """Return every matrix that fits as E: the `named` first, and last any that holds B."""
        other_parts = {"A", *ALIASES["A"], *ALIASES["C"], *PERIODS, "x0"}
        if not self.is_sampled and self.beside.keys() & SAMPLED:
            other_parts |= {"Bd", "B_d", "Dd", "Gamma"}
        leaves = [leaf for leaf in self.beside if leaf not in other_parts and "@" not in leaf]
        others = [name for name in self.free(leaves, axis=0) if not is_zero(self.values[name])]
        B = self.values.get(self.used.get("B", ""), "")

        def unlikeliness(name: str) -> tuple[bool, ...]:
            value = self.values[name]
            holds_B = np.ndim(value) == np.ndim(B) == 2 and equal(value[:, : shape_of(B)[1]], B)
            return holds_B and not equal(value, B), name not in named, isinstance(value, Unknown)

        return sorted(dict.fromkeys([*named, *others]), key=unlikeliness)

    def doubtful_feedthrough(self) -> bool:
        """Tell whether D has a row for each state and may be the disturbance matrix."""
        if "D" not in self.used or "D" in self.names or not self.fits(self.used["D"], 0):
            return False
        # With Ts, these are the names that ssdata gives, and a note is enough.
        return is_nonzero(self.values[self.used["D"]]) and not ("Ts" in self.beside or self.models)

    def faults(self) -> None:
        """Find F and Fy. In a workspace F is more often a gain or a state matrix."""
        if "F" not in self.names:
            found = self.free(["F", *ALIASES["F"]], axis=0)
            plain = found and found == self.free(["F"]) and not self.has_other_variables
            if plain and (
                shape_of(self.values[found[0]])[1] < self.n or self.free(["Fy", "faults"])
            ):
                self.used["F"] = found[0]
            elif found:
                self.note_not_read("F", "the fault matrix", found)
                return
        self.feedthrough_of("Fy", "F")

    def feedthrough_of(self, role: str, state_role: str) -> None:
        """Find the matrix by which the signals of `state_role` reach the outputs."""
        if self.names.get(state_role) != "":
            self.choice.take(self.values, [role])
        if state_role in self.used and role not in (*self.used, *self.names):
            found = [name for name in self.free(ALIASES[role]) if is_matrix(self.values[name])]
            n_y = shape_of(self.values.get(self.used.get("C", "")))[0]
            n_signals = shape_of(self.values[self.used[state_role]])[1]
            for H in self.free(["H"]):  # which is as often a gain, of another shape
                if not may_be(self.values[H], lambda shape: shape == (n_y, n_signals)):
                    found = [name for name in found if name != H]
            found = [name for name in found if not is_zero(self.values[name])]
            if found:
                self.note_not_read(role, f"the feedthrough of {state_role}", found)

    def note_not_read(self, role: str, what: str, found: Sequence[str]) -> None:
        shown = listed(self.values, found)
        self.noted |= {*found}
        self.choice.notes.append(f"Not read as {what}: {shown}. {option(role, found[0])}")

    def period(self, dt: float | bool | None) -> None:
        """Find dt. In a workspace, Ts may be a simulation's step or meant for a later c2d."""
        if "dt" in self.names:
            return
        periods = [self.values[model + "Ts"] for model in self.models]
        if periods and all(equal(period, periods[0]) for period in periods):
            self.used["dt"] = self.models[0] + "Ts"
            return
        called = self.values.get(period_key(self.used["A"]))
        if is_number(called) and not (self.leaf in SAMPLED and is_zero(called)):
            self.used["dt"] = period_key(self.used["A"])
            return
        found = [name for name in self.free(PERIODS) if np.size(self.values[name]) == 1]
        if not found:
            return
        value = self.values[found[0]]
        overruled = isinstance(called, Unread) or (dt is not None and isinstance(value, Unknown))
        if len(found) == 1 and self.is_own_period(value) and not overruled:
            self.used["dt"] = found[0]
        elif dt is None:
            stated = ", ".join(self.shown(name) for name in found)
            raise InputError(
                f"it has {stated}, but that does not say whether {self.used['A']} is discrete. "
                f"Give --dt 0 if it is continuous, and otherwise --dt PERIOD (in Python, dt=)."
            )

    def is_own_period(self, value: Any) -> bool:
        """Tell whether a period beside A can belong to nothing but this plant."""
        if self.leaf in SAMPLED or is_zero(value):
            return True
        has_others = self.has_other_variables or any(
            split(name)[1] == IS_MODEL for name in self.values
        )
        return not self.free(SAMPLED) and (bool(self.choice.prefix) or not has_others)

    def shown(self, name: str) -> str:
        value = self.values[name]
        return name if isinstance(value, Unread) else f"{name} = {np.ravel(value)[0]}"

    def note_unread_parts(self) -> None:
        """Point out the matrices that have the name and the size of a part, and were not read."""
        known = {"B", "D"} if self.leaf != "A" and "A" in self.beside else set()  # of another model
        for role in self.names if "B" in self.used else ():  # the user has chosen among these
            known |= {role, *ALIASES.get(role, ()), *ALIASES.get(role + "y", ())}
        heights = self.n, shape_of(self.values.get(self.used.get("C", "")))[0]
        found = [
            name
            for name in self.free([k for k in self.beside if _PART.fullmatch(k) and k not in known])
            if name not in self.noted
            and may_be(self.values[name], lambda shape: (*shape, 1)[0] in heights)
            and not is_zero(self.values[name])
            and not any(equal(self.values[name], self.values[k]) for k in self.used.values())
        ]
        if found:
            shown = listed(self.values, found)
            self.choice.notes.append(f"Not read, but possibly part of the plant: {shown}.")

    def labels(self) -> None:
        """Find the labels beside A, or else in an ss object that is made of the same matrices."""
        text = {k: v for k, v in self.values.items() if isinstance(v, str | list)}
        self.choice.take(text, GROUPS)
        if not self.models or "B" in self.names or "C" in self.names:
            return
        model = self.models[0]
        groups = ["states", "inputs", "outputs"]
        if not equal(self.values.get(model + "B"), self.values.get("B")):
            groups.remove("inputs")
        for group in groups:
            if model + group in text and group not in (*self.used, *self.names):
                self.used[group] = model + group

    def delays(self) -> None:
        """Find the delays beside A, or else in an ss object that is made of the same matrices."""
        for role in MODEL_DELAYS:
            names = [prefix + role for prefix in (self.choice.prefix, *self.models)]
            found = [name for name in names if name in self.values]
            if found:
                self.used[role] = found[0]

    def note_covariances(self) -> None:
        if (
            "Q" not in self.names
            and not self.has_other_variables
            and len(self.free(["Q", "R"])) == 2
        ):
            self.choice.notes.append(
                "Q and R were not read, since they may be weights. If they are the covariances "
                "of the noise, use --map Q=Q --map R=R."
            )

    def note_passed_over(self) -> None:
        if self.has_other_variables and not self.names:
            left = self.free([leaf for leaf in self.beside if leaf not in (IS_MODEL, DESCRIPTOR)])
            if self.n > 1:  # one number is then a constant of the model, and no part of it
                left = [name for name in left if not is_number(self.values[name])]
            self.noted |= {*left}
            if left:
                self.choice.notes.append(f"Passed over: {quoted(left)}.")
