"""Following a script's statements. What is not followed makes unknown all that it could touch."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from uiokit.base.arrays import quoted
from uiokit.base.errors import InputError
from uiokit.files.candidates import PERIODS, equal, period_key
from uiokit.files.notation import Formulas
from uiokit.files.scripts import effects, functions, indexing
from uiokit.files.scripts.blocks import (
    Block,
    Body,
    arguments_of,
    assigned,
    flat,
    function_name,
    is_function,
    outermost,
    path_of,
    targets,
)
from uiokit.files.scripts.commands import COMMANDS, loaded, words
from uiokit.files.scripts.expressions import Expression, compared, truth
from uiokit.files.scripts.folder import Folder, read_script
from uiokit.files.scripts.models import signal_names, with_properties
from uiokit.files.scripts.tokens import Statement, Token
from uiokit.files.scripts.values import (
    Lost,
    LostError,
    Model,
    ScriptAlgebra,
    Value,
    as_plant_matrix,
    floats,
    number,
    numbers,
    same,
)
from uiokit.files.scripts.workspace import Workspace
from uiokit.files.variables import IS_MODEL, Unread
from uiokit.runtime.model import AXES

#: Functions that give a value without brackets, and so are no symbols.
_NILADIC = (
    *("i", "j", "eps", "Inf", "inf", "NaN", "nan", "NA", "realmax", "realmin", "intmax", "intmin"),
    *("flintmax", "rand", "randn", "ans", "nargin", "nargout", "varargin", "now", "clock", "date"),
    *("cputime", "tic", "toc", "pwd", "gca", "gcf", "figure", "end", "ispc", "isunix", "ismac"),
)
_OTHER_MODELS = ("tf", "zpk", "frd", "pid")
#: Functions whose first matrix is continuous, unless they have a period in this place.
_TIME_BASES = {"ss": 4, "dss": 5, "c2d": None, "c2dm": None, "lqrd": None}
#: The cost, in operations, of calling another script, and of each token in it.
_SCRIPT_COST = 100
_TOKEN_COST = 10


class _Return(Exception):
    """The script being followed ends here."""


def script_variables(path: Path, names: dict[str, str], notes: list[str]) -> dict[str, Value]:
    """Return the variables that a script would leave, as those of a workspace."""
    follower = _Follower(path.parent, notes)
    body = read_script(path)
    main = body[0] if body else None
    if isinstance(main, Block) and is_function(main):
        body = [*main.clauses[0][1], *body[1:]]
        inner = filter(is_function, main.clauses[0][1])  # these share the variables of the first
        follower.workspace.shared |= {p[0] for s in flat(inner) for p in assigned(s)}
    follower.script(body)
    unseen = follower.workspace.unseen
    if unseen:
        notes.append(f"A part of the plant may be missing, since {unseen.kind}.")
    chosen = names.get("A", "")
    values = follower.workspace.variables(names)
    for model in [name.removesuffix(IS_MODEL) for name in values if name.endswith(IS_MODEL)]:
        signal_names(values, model)
    for name, matrix, period in follower.time_bases:
        if equal(values.get(name), as_plant_matrix(matrix)):
            agreed = equal(values.setdefault(period_key(name), period), period)
            values[period_key(name)] = period if agreed else Unread("period that is not known")
    if "@" in chosen and values.keys() & PERIODS:
        older = [k for k in "BE" if follower.workspace.history.is_older(k, chosen)]
        if older:
            notes.append(f"If {chosen} is sampled, note that {quoted(older)} was set before it.")
    leaves = {name.rpartition(".")[2].partition("@")[0] for name in values} | {*names}
    unset = sorted(follower.workspace.used & {*AXES} - leaves)
    if unset:
        notes.append(f"The script uses {quoted(unset)}, but leaves no variable of that name.")
    return values


class _Follower:
    """The state of a script, which is also the scope of its expressions."""

    def __init__(self, folder: Path, notes: list[str]) -> None:
        self.formulas = Formulas(algebra=ScriptAlgebra())
        self.algebra = self.formulas.algebra
        self.notes = notes
        self.workspace = Workspace(self.algebra)
        self.folder = Folder(folder, self.algebra)
        self.effects = effects.Effects(self.workspace, self.folder)
        self.running: list[str] = []  # the scripts that the first has called
        self.may_have_ended = False
        #: The variables at each place where the script that is running may have returned.
        self.exits: list[dict[str, Value]] = []
        #: The name, value and period of each state matrix that a function was given.
        self.time_bases: list[tuple[str, Value, Value]] = []

    def variable(self, name: str, *, measured: bool = False) -> Value | None:
        if not measured:
            self.workspace.used.add(name)
        return None if name == "ans" else self.workspace.values.get(name)

    def call(self, name: str, arguments: Sequence[Value] | None, wanted: int) -> Sequence[Value]:
        if name in self.effects.functions or self.folder.has_code(name):
            raise InputError(f"{name} is a function of your own, which is not run")
        if functions.is_followed(name):
            return functions.called(self.algebra, name, arguments or [], wanted)
        if name == "load" and arguments and wanted == 1:
            return [loaded(self.folder, words(arguments))[1]]
        if arguments is not None or name in _NILADIC or not name.isidentifier():
            raise InputError(f"{name[:40]} is not a variable, or a function that is followed")
        if self.workspace.unseen and name != "pi":
            raise LostError(name, self.workspace.unseen)
        return [self.formulas.value(name)]

    def value(self, tokens: Sequence[Token]) -> Value:
        return Expression(tokens, self).results()[0]

    def script(self, body: Body) -> None:
        for item in body:
            if isinstance(item, Block) and is_function(item):
                self.effects.functions[function_name(item)] = item
        try:
            self.follow(body)
        except _Return:
            return

    def follow(self, body: Body) -> None:
        for item in body:
            if isinstance(item, Statement):
                self.statement(item)
            elif item.heading.first in ("if", "switch"):
                self.branch(item)
            elif not is_function(item):
                word = item.heading.first
                kind = "loop" if word in ("for", "parfor", "while", "do") else f"{word!r} block"
                self.pass_over([item], f"the {kind} in {self.place(item.heading)}")

    def place(self, statement: Statement) -> str:
        """Move on to a statement, and return the words for where it is."""
        self.workspace.step += 1
        if self.running:
            return f"line {statement.line} of {self.running[-1]}.m"
        self.workspace.line = statement.line
        return f"line {statement.line}"

    def branch(self, block: Block) -> None:
        """Follow the clause of an if or a switch that is taken, if constants decide which."""
        for position, (heading, body) in enumerate(block.clauses):
            place = self.place(heading)
            try:
                taken = self.is_taken(heading, block.heading)
            except InputError as error:
                rest = Block(block.clauses[position:])
                self.pass_over([rest], f"the {heading.first!r} in {place}", f" ({error})")
                return
            if taken:
                with self.formulas.deeper():
                    self.follow(body)
                return

    def is_taken(self, heading: Statement, opening: Statement) -> bool:
        if heading.first in ("else", "otherwise"):
            return True
        value = self.value(heading.tokens[1:])
        if heading.first == "switch":
            return False
        if heading.first != "case":
            return bool(floats(value).size and truth(value).all())
        subject = self.value(opening.tokens[1:])
        if isinstance(subject, str) and isinstance(value, str | list):
            return subject in ([value] if isinstance(value, str) else value)
        if floats(subject).size != 1 or floats(value).size != 1 or floats(value).item() % 1:
            raise InputError("a case is followed only if it is text or one whole number")
        return compared("==", subject, value).item()

    def pass_over(self, body: Body, what: str, why: str = "") -> None:
        """Make unknown whatever the statements of a block could change."""
        for statement in flat(body):
            self.note_calls(statement)
            self.workspace.used |= {token.text for token in statement.tokens}
            for path in assigned(statement):
                lost = Lost(f"{what} sets {'.'.join(path)}, and is not followed{why}")
                self.workspace.lose([path], lost)
            self.effects.invalidate(statement, f"{what} is not followed")
        if any(statement.first == "return" for statement in flat(body)):
            self.may_have_ended = True
            self.exits.append(dict(self.workspace.values))

    def note_calls(self, statement: Statement) -> None:
        """Note the handles in a statement, and what a call such as ss(A, B, C, D) says of time."""
        self.effects.note_handles(statement)
        for at, token in enumerate(statement.tokens):
            if token.text in _TIME_BASES:
                with suppress(InputError):
                    self.note_time_base(_TIME_BASES[token.text], statement.tokens[at + 1 :])

    def note_time_base(self, position: int | None, call: Sequence[Token]) -> None:
        given = arguments_of(call)
        path = path_of(given[0]) if given else ()
        if not path or len(given[0]) != 2 * len(path) - 1:
            return
        matrix = numbers(self.workspace.get(path))
        period: Value = number(0)
        if position and given[position:] and given[position][0].kind != "text":
            period = numbers(self.value(given[position]))
        period = as_plant_matrix(period if period.size else number(-1))
        self.time_bases.append((".".join(path), matrix, period))

    def statement(self, statement: Statement) -> None:
        place = self.place(statement)
        self.note_calls(statement)
        tokens = statement.tokens
        equals = next((at for at, token in outermost(tokens) if token.text == "="), None)
        try:
            if equals is not None:
                self.assign(targets(tokens[:equals]), tokens[equals + 1 :])
                return
            if self.command(statement):
                return
            lost = Lost(f"{place} is not followed")
        except LostError as error:
            lost = Lost(error.lost.kind, through=f"{place} needs {error.name}, and ")
        except (InputError, OSError) as error:
            lost = Lost(f"{place} is not followed: {str(error).rstrip('.')}")
        right = [token.text for token in tokens[(equals or 0) + 1 :][:4]]
        if right[:1] in (["ss"], ["dss"]) and right[2:] == ["A", ","]:
            self.notes.append(f"A model made of A was passed over: {lost.through}{lost.kind}.")
        if statement.first == "sim":
            self.notes.append(f"The simulation in {place} is taken to leave the plant as it is.")
        self.workspace.used |= {token.text for token in tokens}
        self.workspace.lose(assigned(statement), lost)
        self.effects.invalidate(statement, lost.through + lost.kind)

    def assign(self, left: Sequence[Sequence[Token]], right: Sequence[Token]) -> None:
        unused = {target[0].text for target in left if target} - self.workspace.used
        if not left:
            raise InputError("it assigns to nothing")
        in_indices = {token.text for target in left for token in target[1:] if token.kind == "name"}
        if left[1:] and in_indices & {"end", *(target[0].text for target in left)}:
            raise InputError("one of its targets could change the index of another")
        if self.is_other_model(right) and len(left) == 1:
            values: Sequence[Value] = [Unread(f"MATLAB {right[0].text} object")]
        else:
            values = Expression(right, self).results(len(left))
        self.workspace.used -= unused  # a matrix that is built from itself is not yet in use
        for target, value in zip(left, values, strict=True):
            path = path_of(target)
            index = target[max(2 * len(path) - 1, 0) :]
            if index:
                if [token.text for token in index] != ["~"]:
                    self.fill(path, index, value, [token.text for token in right] == ["[", "]"])
            elif path:
                self.workspace.put(path, value)

    def is_other_model(self, tokens: Sequence[Token]) -> bool:
        """Tell whether an expression is a transfer function, which is certainly no matrix."""
        words = [token.text for _, token in outermost(tokens)]
        if effects.EVALUATORS & {token.text for token in tokens}:
            return False
        return words[1:] == ["("] and words[0] in _OTHER_MODELS and self.variable(words[0]) is None

    def fill(
        self, path: tuple[str, ...], index: Sequence[Token], new: Value, removes: bool
    ) -> None:
        """Follow an indexed assignment, which is a removal if `removes`."""
        if not path or [token.text for _, token in outermost(index)] != ["("]:
            raise InputError("this kind of assignment is not followed")
        old = self.workspace.get(path)
        if isinstance(old, Lost):
            raise LostError(".".join(path), old)
        if any(isinstance(v, np.ndarray) and v.dtype == bool for v in (old, new)):
            raise InputError("true and false are not followed in an indexed assignment")
        is_new = old is None
        old = self.algebra.filled(0, 0) if is_new else numbers(old)
        in_use = path[0] in self.workspace.used
        indices = Expression(index, self).arguments(old)
        if removes:
            value = indexing.removed(old, indices)
            overwrites = True
        else:
            value = indexing.replaced(self.algebra, old, indices, numbers(new))
            overwrites = in_use and (old != value[: len(old), : old.shape[1]])[old != 0].any()
        changed = is_new or self.may_have_ended or (in_use and overwrites)
        self.workspace.put(path, value, filling=not changed)

    def command(self, statement: Statement) -> bool:
        """Follow a statement that assigns by other means than =; tell whether it is one."""
        name = statement.first
        tokens = statement.tokens
        shape = [token.text for _, token in outermost(tokens)][1:]
        if shape not in ([], ["("]) or name in (*self.workspace.values, *self.effects.functions):
            return False
        if name in ("return", "error", "exit", "quit"):
            raise _Return
        if self.effects.is_script(statement):
            self.run(name)
        elif name == "run" and shape:
            self.run("".join(words(Expression(tokens[1:], self).arguments())).removesuffix(".m"))
        elif name == "set" and shape and isinstance(self.variable(tokens[2].text), Model):
            model, *pairs = Expression(tokens[1:], self).arguments()
            if tokens[3].text != ",":
                raise InputError("set is followed only for a whole model")
            self.workspace.put((tokens[2].text,), with_properties(model, pairs))
        elif name in COMMANDS:
            given = words(Expression(tokens[1:], self).arguments() if shape else [])
            COMMANDS[name](self.workspace, self.folder, given)
        else:
            return False
        return True

    def run(self, name: str) -> None:
        if name in self.running:
            raise InputError(f"{name} runs itself")
        body = self.folder.code(name)
        n_tokens = sum(len(statement.tokens) for statement in flat(body))
        self.algebra.spend(_SCRIPT_COST + _TOKEN_COST * n_tokens)
        self.running.append(name)
        outer = self.exits
        self.exits = []
        try:
            with self.formulas.deeper():
                self.script(body)
        finally:
            self.running.pop()
            self.lose_changes_since_exits(name)
            self.exits = outer

    def lose_changes_since_exits(self, script: str) -> None:
        """Make unknown what would have another value if a script had returned early."""
        now = self.workspace.values
        for then in self.exits:
            names = {*then, *now} if self.workspace.unseen else then
            changed = [(name,) for name in sorted(names) if not same(then.get(name), now.get(name))]
            self.workspace.lose(changed, Lost(f"{script}.m may return before it sets it"))
