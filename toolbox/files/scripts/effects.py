"""What a statement that is not followed could change, other than by assigning with =."""

from collections.abc import Iterable
from itertools import pairwise, takewhile

from uiokit.base.errors import InputError
from uiokit.files import limits
from uiokit.files.notation import NAME
from uiokit.files.scripts.blocks import Block, Body, assigned, flat, is_function, path_of
from uiokit.files.scripts.folder import Folder
from uiokit.files.scripts.functions import is_followed
from uiokit.files.scripts.tokens import CLAUSES, CLOSERS, OPENERS, Statement
from uiokit.files.scripts.values import Lost
from uiokit.files.scripts.workspace import Workspace

#: Functions that can set any variable, wherever in a statement they stand.
EVALUATORS = {"eval", "evalc", "evalin", "assignin"}
#: Those that can when they are a statement of their own.
_SETTERS = {
    *("load", "run", "source", "clear", "clearvars", "keyboard", "uiimport", "uiopen", "uiload"),
    *("v2struct", "struct2var", "struct2vars", "unpack", "unpackStruct"),
}
#: Functions that call one that is named in text.
_CALLERS = {"feval", "builtin", "cellfun", "arrayfun", "str2func", "str2num"}
#: Commands that are known to set no variable. Any other lone name may be a script.
_HARMLESS = {
    *("clc", "clf", "cla", "close", "figure", "hold", "grid", "box", "axis", "axes", "legend"),
    *("colorbar", "colormap", "drawnow", "shg", "zoom", "pan", "rotate3d", "nexttile", "subplot"),
    *("title", "xlabel", "ylabel", "zlabel", "sgrid", "zgrid", "ngrid", "gca", "gcf", "print"),
    *("xlim", "ylim", "zlim", "linkaxes", "datacursormode", "sisotool", "ltiview", "view"),
    *("tic", "toc", "pause", "beep", "format", "warning", "echo", "more", "diary", "home", "rng"),
    *("disp", "display", "fprintf", "who", "whos", "save", "help", "type", "pwd", "ls", "dir"),
    *("addpath", "rmpath", "pkg", "profile", "dbstop", "bdclose", "snapnow", "ver", "cd", "chdir"),
    *("break", "continue", "return", "error", "exit", "quit", "arguments", "spmd", "ans", "pi"),
    *("sim", "open", "open_system", "load_system", "simulink"),
    *(f"cvx_{word}" for word in ("begin", "end", "clear", "status", "optval", "optbnd", "slvtol")),
    *(f"cvx_{word}" for word in ("slvitr", "cputime", "solver", "precision", "quiet", "setup")),
    *OPENERS,
    *CLAUSES,
    *CLOSERS,
}
#: Those, and other functions of MATLAB's that call none of the user's but those they are given.
_BUILT_IN = _HARMLESS - {"sim"} | {
    *("rank", "eig", "det", "place", "acker", "lqr", "dlqr", "ctrb", "obsv", "pinv"),
    *("plot", "step", "lsim", "initial", "bode", "zeros", "ones", "eye", "size", "length", "inv"),
    *("lqe", "dlqe", "kalman", "care", "dare", "lyap", "dlyap", "tf", "zpk", "ss2tf", "svd"),
    *("ode45", "ode23", "ode113", "ode15s", "ode23s", "odeset", "linspace", "rand", "randn"),
    *("stairs", "plot3", "semilogx", "semilogy", "num2str", "sprintf", "sign", "mod"),
    *("round", "floor", "ceil", "real", "imag", "interp1", "set", "pi", "null"),
}


class Effects:
    """Judges statements by the functions that they name; `functions` are those of the script."""

    def __init__(self, workspace: Workspace, folder: Folder) -> None:
        self.workspace = workspace
        self.folder = folder
        self.functions: dict[str, Block] = {}
        self._sets_callers_variables: dict[str, bool] = {}
        #: The functions that a variable may hold, as a handle or by name.
        self._held: dict[str, set[str]] = {}

    def note_handles(self, statement: Statement) -> None:
        """Remember the functions that a statement may leave in the variables that it assigns."""
        held = self._through_variables(statement) | self._named_in_text(statement)
        if any(token.text in ("@", "str2func", "inline") for token in statement.tokens):
            held |= self._calls([statement])
        for path in assigned(statement) if held else ():
            self._held.setdefault(path[0], set()).update(held)

    def _through_variables(self, statement: Statement) -> set[str]:
        return {name for variable in _called(statement) for name in self._held.get(variable, ())}

    def _named_in_text(self, statement: Statement) -> set[str]:
        texts = {token.content for token in statement.tokens if token.kind == "text"}
        return {text for text in texts if text.isidentifier() and self._is_own(text)}

    def is_script(self, statement: Statement) -> bool:
        """Tell whether a statement may run a script, which shares the variables of this one."""
        name = statement.first
        rest = [token.text for token in statement.tokens[1:]]
        if statement.tokens[0].kind != "name" or rest not in ([], ["(", ")"]):
            return False
        if name in self.workspace.values or name in self.functions:
            return False
        if not self.folder.has_code(name):
            return name not in _HARMLESS and name not in _SETTERS
        try:
            return not any(map(is_function, self.folder.code(name)[:1]))
        except (InputError, OSError):
            return True

    def invalidate(self, statement: Statement, cause: str) -> None:
        """Make unknown what a statement could change; `cause` says why it is not followed."""
        workspace = self.workspace
        name = statement.first
        tokens = statement.tokens
        held = self._through_variables(statement)
        called = (_called(statement) | held) - workspace.values.keys()
        self.folder.left |= bool(called & {"cd", "chdir"})
        listed = _listed(statement) if name in called else None
        if listed is not None:
            lost = Lost(f"{cause}, and its {name!r} could set it")
            workspace.lose([(word,) for word in listed], lost)
            return
        culprits = sorted(word for word in called if self._sets_anything(word))
        if (name in called and name in _SETTERS) or self.is_script(statement):
            culprits.append(name)
        if culprits:
            workspace.lose_all(Lost(f"{cause}, and its {culprits[0]!r} could set any variable"))
        path = path_of(tokens[2:]) if name == "set" else ()
        if path and isinstance(workspace.values.get(path[0]), dict):  # a model, or a struct of them
            workspace.lose([path], Lost(f"{cause}, and its 'set' could change {path[0]}"))
        if workspace.shared:
            self._invalidate_shared(self._calls([statement]) | held, cause)

    def _invalidate_shared(self, functions: set[str], cause: str) -> None:
        """Make unknown the global variables that some functions could change."""
        for name in sorted(functions - self.workspace.values.keys()):
            changed = self._changes(name, set())
            if changed:
                lost = Lost(f"{cause}, and its {name!r} could change a variable that is shared")
                self.workspace.lose([(word,) for word in sorted(changed)], lost)

    def _calls(self, body: Iterable[Statement | Block]) -> set[str]:
        """Return the names that a body may call, with the user's functions that its text names."""
        found: set[str] = set()
        for statement in flat(body):
            tokens = statement.tokens
            found |= _called(statement) | self._named_in_text(statement)
            for at, (token, following) in enumerate(pairwise(tokens)):
                if token.text == "@" and following.text == "(":  # its parameters are no calls
                    parameters = takewhile(lambda token: token.text != ")", tokens[at + 1 :])
                    found -= {token.text for token in parameters}
        return found

    def _code(self, name: str) -> Body:
        """Return a function of the script, or the content of the file of that name."""
        return [self.functions[name]] if name in self.functions else self.folder.code(name)

    def _is_own(self, name: str) -> bool:
        return name in self.functions or self.folder.has_code(name)

    def _changes(self, name: str, seen: set[str]) -> set[str]:
        """Return the shared variables that a function could change: all, unless it can be read."""
        shared = self.workspace.shared
        if not self._is_own(name):
            return set() if name in _BUILT_IN or is_followed(name) else shared
        if name in seen:
            return set()
        seen.add(name)
        try:
            body = self._code(name)
        except (InputError, OSError):
            return shared
        if len(seen) > limits.DEPTH:
            return shared
        changed = {path[0] for statement in flat(body) for path in assigned(statement)}
        declared = (s for s in flat(body) if s.first in ("function", "global", "persistent"))
        local = {t.content if t.kind == "text" else t.text for s in declared for t in s.tokens}
        local -= {*filter(self._is_own, local)}
        for inner in self._calls(body) - changed - local - shared:
            changed |= self._changes(inner, seen)
        return changed & shared

    def _sets_anything(self, name: str) -> bool:
        """Tell whether a function evaluates text, or is the user's and reaches its caller's."""
        if name in EVALUATORS:
            return True
        if not self._is_own(name):
            return False
        if name not in self._sets_callers_variables:
            self._sets_callers_variables[name] = False
            try:
                body = self._code(name)
            except (InputError, OSError):
                body = []
            inner = {word for statement in flat(body) for word in _called(statement)}
            self._sets_callers_variables[name] = any(
                map(self._sets_anything, inner - {"eval", "evalc"})
            )
        return self._sets_callers_variables[name]


def _called(statement: Statement) -> set[str]:
    """Return the names in a statement that are not fields, with any that are called as text."""
    tokens = statement.tokens
    found = {t.text for i, t in enumerate(tokens) if t.kind == "name" and tokens[i - 1].text != "."}
    if found & _CALLERS:
        texts = {w for t in tokens if t.kind == "text" for w in NAME.findall(t.content)} | found
        found |= {"eval"} if texts & _SETTERS else texts
    return found


def _listed(statement: Statement) -> list[str] | None:
    """Return the variables that a command names, if those are all that it can set."""
    name = statement.first
    words = [token.content for token in statement.tokens if token.kind == "text"]
    if not all(token.kind == "text" or token.text in "(,)" for token in statement.tokens[1:]):
        return None
    if name in ("load", "clear", "clearvars"):
        words = words[1:] if name == "load" else words
        plain = all(map(str.isidentifier, words)) and not {"all", "global", "variables"} & {*words}
        return words if words and plain else None
    if name in (*_HARMLESS, *_SETTERS, *EVALUATORS, *_CALLERS):
        return None
    if statement.command or name == "syms":  # as in "sdpvar x y" or "variable P(n,n)"
        return [word for text in words for word in NAME.findall(text.partition("(")[0])[:1]]
    return None
