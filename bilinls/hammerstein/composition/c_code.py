"""How a block writes its part of a C file. `source_file` puts the parts together.

A block gives the bodies of its functions, in which `real` is the chosen type, `in` is its source and `s` its state.
They may call `tanh`, and the two functions of `HELPERS`.
"""

import re
from collections.abc import Mapping, Sequence
from string import Template
from textwrap import dedent, indent, wrap
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..._core import Array, checks
from ..._core.errors import InputError, warn

HELPERS = {
    "clip": """\
static real clip(real x, real low, real high)
{
    return x < low ? low : x > high ? high : x;
}""",
    "accumulate": """\
/* Kahan's sum: it keeps what rounding takes from a small change, and adds it to the next. */
static void accumulate(real *sum, real *lost, real change)
{
    real corrected = change + *lost, next = *sum + corrected;
    *lost = corrected - (next - *sum);
    *sum = next;
}""",
}
# Those of a term of the recursion: z(k − 1), z(k − 2), …; x(k − 1) − x(k − 2); and the plant's inputs.
TERM_ARGUMENTS = "const real *z, real rate, const real *u"
_INDENT = "    "
_TABLE_WIDTH = 100
_KEYWORDS = (
    "auto break case char const continue default do double else enum extern float for goto if inline int long register "
    "restrict return short signed sizeof static struct switch typedef union unsigned void volatile while _Bool "
    "_Complex _Imaginary"
)


class Code(NamedTuple):
    """One block in C.

    Attributes
    ----------
    title : str
    step : str
        The body of the function that returns the target for one sample.
    rest : str
        That of the one that sets the state as a source of `in` for ever would leave it, and returns the target. A block
        that has no state needs none.
    numbers
        The constants that those use. An integer is written in place of `$name`.
    state : tuple of str
        Its declarations, such as "real position".
    parts
        Other blocks, which it calls as `name.step(…)` and `name.rest(…)`.
    arguments : str
    """

    title: str
    step: str
    rest: str = ""
    numbers: Mapping[str, int | float | Array] = MappingProxyType({})
    state: tuple[str, ...] = ()
    parts: Mapping[str, "Code"] = MappingProxyType({})
    arguments: str = "real in"

    @property
    def has_state(self) -> bool:
        return bool(self.state) or any(part.has_state for part in self.parts.values())


def as_comment(text: str) -> str:
    """In plain ASCII, and without what could end a comment or splice a line: *, ? and the backslash."""
    return re.sub(r"[^ -~]|[*?\\]", "_", text.replace("°", "deg "))


def mentions(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<![\w.])(?<!->){name}\b", text))


def checked_name(name: object, what: str = "the name") -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) or name in _KEYWORDS.split():
        raise InputError(
            f"{what} must be a C identifier: letters, digits and _, no digit first, and no keyword; not {name!r}"
        )
    return name


def checked_type(dtype: object, needs_double: Sequence[str]) -> str:
    """By default single precision, unless it cannot hold some signals. NumPy's types serve as their names do."""
    if dtype is None:
        return "float64" if needs_double else "float32"
    name = checks.choice("dtype", getattr(dtype, "__name__", getattr(dtype, "name", dtype)), ("float32", "float64"))
    for signal in needs_double if name == "float32" else ():
        warn(f"{signal} moves too little beside its level for float32 to hold it to a thousandth: leave dtype out")
    return name


def source_file(root: Code, name: str, dtype: str, signatures: Mapping[str, str], heading: Sequence[str]) -> str:
    """`signatures` are those of the root's "rest" and "step". The lines of `heading` become the first comment."""
    writer = _Writer(name, dtype)
    body = "\n\n".join(_without_unused(writer.definitions(root, name, signatures)))
    code = re.sub(r"/\*.*?\*/", "", body, flags=re.DOTALL)
    includes = ["#include <math.h>"] if mentions(code, "tanh") else []
    helpers = [text for label, text in HELPERS.items() if mentions(code, label)]
    comment = "\n".join(["/*", *(f" * {as_comment(line)}".rstrip() for line in heading), " */"])
    return writer.finished("\n\n".join([comment, *includes, *helpers, body])) + "\n"


def _without_unused(definitions: list[str]) -> list[str]:
    """A compiler warns of a static function that nothing calls."""
    kept: list[str] = []
    for text in reversed(definitions):
        name = re.search(r"^static real (\w+)\(", text, flags=re.MULTILINE)
        if name is None or any(mentions(later, name[1]) for later in kept):
            kept.append(text)
    return kept[::-1]


class _Writer:
    """It names each part by its path from the root, which is called `prefix`."""

    def __init__(self, prefix: str, dtype: str) -> None:
        self._prefix = prefix
        self._dtype = np.dtype(dtype)
        self._is_single = dtype == "float32"

    def definitions(self, code: Code, name: str, signatures: Mapping[str, str] | None = None) -> list[str]:
        """Those of its parts, its state and its functions. Only the root has `signatures` of its own."""
        bodies = {"rest": code.rest or code.step, "step": code.step} if code.has_state else {"step": code.step}
        result = [text for label, part in code.parts.items() for text in self.definitions(part, f"{name}_{label}")]
        result.append(f"/* {as_comment(code.title)} */")
        if code.has_state:
            members = [f"{name}_{label}_state {label}" for label, part in code.parts.items() if part.has_state]
            fields = "".join(f"{_INDENT}{field};\n" for field in [*code.state, *members])
            result[-1] += f"\ntypedef struct {{\n{self._with_sizes(fields, code)}}} {name}_state;"
        for kind, body in bodies.items():
            arguments = f"{name}_state *s, {code.arguments}" if code.has_state else code.arguments
            signature = signatures[kind] if signatures else f"static real {name}_{kind}({arguments})"
            function = f"{signature}\n{{\n{indent(self._body(code, name, body, signature), _INDENT)}\n}}"
            result.append(function if code.has_state else f"{result.pop()}\n{function}")
        return result

    def finished(self, text: str) -> str:
        """With the type for `real`, and the file's own names for the helpers. Comments stay as they are."""
        words = {name: f"{self._prefix}_{name}" for name in HELPERS}
        words |= {"real": "float", "tanh": "tanhf"} if self._is_single else {"real": "double"}
        return re.sub(r"/\*.*?\*/|\w+", lambda found: words.get(found[0], found[0]), text, flags=re.DOTALL)

    def _body(self, code: Code, name: str, body: str, signature: str) -> str:
        body = self._with_sizes(dedent(body).strip(), code)
        used = {label: value for label, value in code.numbers.items() if mentions(body, label)}
        lines = [self._declaration(label, value) for label, value in used.items() if not isinstance(value, int)]

        def call(found: re.Match[str]) -> str:
            label, kind = found.groups()
            return f"{name}_{label}_{kind}(&s->{label}, " if code.parts[label].has_state else f"{name}_{label}_step("

        body = re.sub(r"(\w+)\.(step|rest)\(", call, body)
        unused = [word for word in re.findall(r"(\w+)[,)]", signature) if not mentions(body, word)]
        return "\n".join([*lines, *(f"(void){word};" for word in unused), body])

    def _with_sizes(self, text: str, code: Code) -> str:
        return Template(text).substitute({k: value for k, value in code.numbers.items() if isinstance(value, int)})

    def _declaration(self, name: str, value: float | Array) -> str:
        values = np.asarray(value, float)
        shape = "".join(f"[{size}]" for size in values.shape)
        return f"static const real {name}{shape} = {self._literal(values)};"

    def _literal(self, values: Array) -> str:
        if values.ndim == 0:
            if not abs(values) <= np.finfo(self._dtype).max:
                raise InputError(f'the model holds {values:g}, which {self._dtype} cannot: pass dtype="float64"')
            return str(self._dtype.type(values)) + "f" * self._is_single
        items = [self._literal(np.asarray(item)) for item in values]
        lines = wrap(", ".join(items), _TABLE_WIDTH, break_on_hyphens=False)
        if len(lines) == 1:
            return f"{{{lines[0]}}}"
        return "{\n" + indent(",\n".join(items) if values.ndim > 1 else "\n".join(lines), _INDENT) + "\n}"
