"""Parts: frozen, validated settings that scenario files and Python scripts share.

A family of parts is a base class. Each subclass has a `kind`, by which a file chooses it, so
defining a subclass is all it takes to plug in a part of your own.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Annotated, Any, ClassVar, Self, TypeVar, get_args

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError, core_schema

from ._errors import InputError, listing, suggestion
from ._help import SETTINGS, Documented

P = TypeVar("P", bound=BaseModel)

_FORM = re.compile(r"(constrained-)?(float|int|str|bool)|[a-z-]+\[.+\]")
_WRONG_FORM = ("_type", "_parsing", "literal_error", "is_instance_of")  # ends of pydantic's codes


class Part(BaseModel, metaclass=Documented):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        arbitrary_types_allowed=True,
    )
    kind: ClassVar[str]
    tag: ClassVar[str]
    """Set on the base of a family: the key under which a file gives the kind."""

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        # A part defined in a function would take all of that function's variables to the workers.
        cls.__pydantic_parent_namespace__ = None

    @model_validator(mode="before")
    @classmethod
    def _screened(cls, data: Any) -> Any:
        return screen(cls, data) if isinstance(data, Mapping) else data

    def _with_defaults(self, **values: Any) -> Self:
        """A copy with these values for those keys that were not set. They still count as unset."""
        copy = self.model_copy()
        vars(copy).update({k: v for k, v in values.items() if k not in self.model_fields_set})
        return copy

    def inapplicable(self) -> dict[str, str]:
        """The keys that would have no effect, each with the circumstance that makes it so.

        Setting one is an error, and a stored scenario leaves them out.
        """
        return {}

    def without_effect(self) -> dict[str, str]:
        """The keys that do nothing as things stand, each with the reason, to follow "since".

        Unlike an `inapplicable` key, such a key may be set, as a sweep may switch its cause on and
        off. A run warns if it is not at its default. Keys that this part lacks are passed over.
        """
        return {}

    @model_validator(mode="after")
    def _everything_applies(self) -> Self:
        for key, circumstance in self.inapplicable().items():
            part, name = _holder(self, key)
            if name in part.model_fields_set and getattr(part, name) is not None:
                raise key_error(key, f"does not apply to {circumstance}")
        return self


def split_key(key: str, names: Iterable[str]) -> tuple[str, str]:
    """The first step of a dotted key, and the rest. One of `names` may itself hold dots."""
    whole = [name for name in names if key == name or key.startswith(name + ".")]
    first = max(whole, key=len) if whole else key.partition(".")[0]
    return first, key[len(first) + 1 :]


def _holder(part: Any, key: str) -> tuple[Any, str]:
    """The part or table that holds the last step of a dotted key, and that step."""
    parents, _, name = key.rpartition(".")
    while parents:
        children = part if isinstance(part, dict) else vars(part)
        first, parents = split_key(parents, children)
        part = children[first]
    return part, name


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        percent = f"; for {value:g}% write {value / 100:g}" if 1 < value <= 100 else ""
        raise ValueError(f"{value:g} is not a probability, which lies between 0 and 1{percent}")
    return value


Probability = Annotated[
    float, AfterValidator(_probability), Field(json_schema_extra={"minimum": 0, "maximum": 1})
]


# Far beyond any site, and small enough that no product of them overflows.
# Give defaults as `Field(default=...)`: pydantic 2.10 hands a bare one to all fields of that type.
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
Point = Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)]


def in_space(points: Iterable[Sequence[float]], height: float = 0.0) -> np.ndarray:
    """Rows of (x, y, z), with `height` where a point has no z."""
    return np.array([(*point, height)[:3] for point in points], float).reshape(-1, 3)


def key_error(key: str, message: str) -> PydanticCustomError:
    """For a validator to raise about `key`, a dotted key below the part being validated."""
    return PydanticCustomError("netsim_key", "{key}: {message}", {"key": key, "message": message})


def screen(cls: type[BaseModel], data: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse unknown keys helpfully, and true or false where pydantic would read a number."""
    known = cls.model_fields
    for key, value in data.items():
        if key not in known:
            raise key_error(str(key), f"unknown key; {suggestion(key, known)}")
        if _holds_bool(value) and not _admits_bool(known[key].annotation):
            raise key_error(key, "true or false is not a value that it can take")
    return dict(data)


def _holds_bool(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_bool, value))
    return isinstance(value, bool | np.bool_)


def _admits_bool(annotation: Any) -> bool:
    return annotation in (bool, Any) or any(map(_admits_bool, get_args(annotation)))


def kind_of(cls: type) -> str:
    """The name by which a file chooses this class: its own `kind`, or else its name."""
    return str(vars(cls).get("kind", cls.__name__))


def _descendants(cls: type) -> Iterator[type]:
    children: list[type] = cls.__subclasses__()
    for child in children:
        yield child
        yield from _descendants(child)


class Draft(dict[str, Any]):
    """The settings of an existing part, opened for editing. It remembers the part's class."""

    def __init__(self, part: BaseModel) -> None:
        given = (name for name in type(part).model_fields if name in part.model_fields_set)
        super().__init__({name: getattr(part, name) for name in given})
        self.cls: type[BaseModel] = type(part)
        if flattened := getattr(part, "flattened", None):
            inner = Draft(self.pop(flattened))
            self.update(inner)
            self.cls = inner.cls


@dataclass(frozen=True)
class OneOf:
    """Annotates a field that takes any part of a family: `Annotated[Delay, OneOf(Delay)]`.

    `shorthand` turns a bare number or word into a table.
    """

    base: type[BaseModel]
    default: str | None = None
    shorthand: Callable[[Any], Any] | None = None
    shorthand_type: str = "number"

    @property
    def tag(self) -> str:
        return self.base.tag  # type: ignore[attr-defined]

    def kinds(self) -> dict[str, type[BaseModel]]:
        classes = [
            cls
            for cls in _descendants(self.base)
            if not cls.__name__.startswith("_") and not inspect.isabstract(cls)
        ]
        # Built-in kinds come last, so that no class of a user's can take their names.
        classes.sort(key=lambda cls: cls.__module__.startswith("netsim."))
        return {kind_of(cls): cls for cls in classes}

    def build(self, value: Any, also: Iterable[str] = ()) -> BaseModel:
        """`also` lists further keys that a misspelt one may have meant."""
        if isinstance(value, self.base):
            return value
        if self.shorthand and not isinstance(value, Mapping):
            value = self.shorthand(value)
        if not isinstance(value, Mapping):
            raise ValueError(f"expected a table or a {self.base.__name__}, not {value!r}")
        settings, kinds = dict(value), self.kinds()
        kind = settings.pop(self.tag, None)
        if (
            isinstance(value, Draft)
            and issubclass(value.cls, self.base)
            and kind in (None, kind_of(value.cls))
        ):
            cls = value.cls
        elif (kind := self.default if kind is None else kind) is None:
            typos = [key for key in settings if "mean" in suggestion(key, [self.tag])]
            typo = f" ('{typos[0]}' looks like a misspelling of it)" if typos else ""
            raise key_error(self.tag, f"is required{typo}; choose from {listing(kinds)}")
        elif not isinstance(kind, str) or kind not in kinds:
            raise key_error(self.tag, f"unknown value {kind!r}; {suggestion(kind, kinds)}")
        else:
            cls = kinds[kind]
        own = cls.model_fields
        for key in (key for key in settings if key not in own):
            if others := [name for name, other in kinds.items() if key in other.model_fields]:
                chosen = f'{self.tag} = "{kind_of(cls)}"'
                raise key_error(key, f"does not apply to {chosen}, only to {listing(others)}")
            raise key_error(
                key, f"unknown key; {suggestion(key, {*own, self.tag, *also} - {'model'})}"
            )
        return cls.model_validate(screen(cls, settings))

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        dump = core_schema.plain_serializer_function_ser_schema(plain)
        return core_schema.no_info_plain_validator_function(self.build, serialization=dump)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        choices: list[dict[str, Any]] = [{"type": self.shorthand_type}] if self.shorthand else []
        for kind, cls in self.kinds().items():
            if cls.__module__.startswith("netsim."):
                table = inlined_schema(cls)
                table["properties"] = {self.tag: {"const": kind}, **table["properties"]}
                if kind != self.default:
                    table["required"] = [self.tag, *table.get("required", [])]
                choices.append(table)
        return {"anyOf": choices}


def plain(value: Any) -> Any:
    """A part as the tables and lists of a scenario file, with every default spelt out.

    A part that `inherits` its unset keys from the table round it leaves them unset.
    """
    if isinstance(value, BaseModel):
        cls = type(value)
        table = {cls.tag: kind_of(cls)} if hasattr(cls, "tag") else {}
        for name, field in cls.model_fields.items():
            is_inherited = getattr(cls, "inherits", False) and name not in value.model_fields_set
            if (child := getattr(value, name)) is not None and not (field.exclude or is_inherited):
                own = plain(child)
                if getattr(child, "own_table", None) == name:
                    del own[child.tag]  # the table's name says the kind
                table |= own if name == getattr(cls, "flattened", None) else {name: own}
        for key in getattr(value, "inapplicable", dict)():
            holder, name = _holder(table, key)
            holder.pop(name, None)
        return table
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def inlined_schema(cls: type[BaseModel]) -> dict[str, Any]:
    """The JSON Schema of a part, with no references in it."""
    schema = cls.model_json_schema()
    definitions = schema.pop("$defs", {})

    def resolved(node: Any) -> Any:
        if isinstance(node, list):
            return [resolved(item) for item in node]
        if not isinstance(node, dict):
            return node
        target = definitions[node["$ref"].rpartition("/")[2]] if "$ref" in node else {}
        node = target | node
        if isinstance(text := node.get("description"), str):
            node["description"] = text.partition(SETTINGS)[0]  # each key has its own
        return {key: resolved(value) for key, value in node.items() if key not in ("$ref", "title")}

    return dict(resolved(schema))


def validated(cls: type[P], settings: Mapping[str, Any], source: object = None) -> P:
    """Build a part, turning pydantic's report into one that names the source, key and cause."""
    try:
        return cls.model_validate(settings)
    except ValidationError as error:
        lines = explain(error).splitlines()
        raise InputError("\n".join(f"{source}: {x}" if source else x for x in lines)) from None


def explain(error: ValidationError) -> str:
    """One line per fault: the dotted key, then the cause."""
    lines = []
    for fault in _telling_faults(error):
        place = [step for step in fault["loc"] if not _names_a_form(step)]
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "netsim_key":
            place, message = [*place, fault["ctx"]["key"]], fault["ctx"]["message"]
        elif fault["type"] == "missing":
            message = "is required"
        elif fault["type"] != "value_error":
            given = repr(fault["input"])
            given = given if len(given) < 60 else given[:57] + "..."
            message = message.replace("Input should", "should").replace("tuple", "list")
            message = f"{message}, but is {given}"
        key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)
        lines.append(f"{key[1:]}: {message}" if key else message)
    return "\n".join(lines[:10])


def _names_a_form(step: str | int) -> bool:
    """Whether this step of a fault's place is pydantic's name for one form of a key's value."""
    return isinstance(step, str) and bool(_FORM.fullmatch(step))


def _telling_faults(error: ValidationError) -> Iterator[ErrorDetails]:
    """A key that takes several forms has a fault for each. Keep those of the form that was meant.

    If the value has none of the forms, one fault lists them all.
    """
    by_key: dict[tuple[str | int, ...], list[ErrorDetails]] = {}
    for fault in error.errors():
        key = tuple(takewhile(lambda step: not _names_a_form(step), fault["loc"]))
        by_key.setdefault(key, []).append(fault)
    for key, faults in by_key.items():
        meant = [
            fault
            for fault in faults
            if len(fault["loc"]) != len(key) + 1 or not fault["type"].endswith(_WRONG_FORM)
        ]
        if not meant:
            forms = (fault["msg"].removeprefix("Input should be ") for fault in faults)
            wanted = " or ".join(dict.fromkeys(form.partition(", unable")[0] for form in forms))
            meant = [faults[0] | {"msg": f"should be {wanted}"}]
        yield from meant
