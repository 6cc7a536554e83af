"""What `help()` shows of a part: its settings and its own methods, and none of pydantic's."""

import inspect
import re
import textwrap
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

SETTINGS = "\n\nSettings:\n"


class Documented(ModelMetaclass):
    model_fields: dict[str, FieldInfo]

    def __init__(cls, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if cls.__doc__ and cls.__module__.startswith("netsim."):
            cls.__doc__ = _with_settings(inspect.cleandoc(cls.__doc__), cls.model_fields)

    def __dir__(cls) -> list[str]:
        own = (name for name in super().__dir__() if not name.startswith("_"))
        return [name for name in own if name not in vars(BaseModel)]

    @property
    def __signature__(cls) -> inspect.Signature:
        """Pydantic's is that of a base class until the part's first use."""
        _, *given = inspect.signature(cls.__init__).parameters.values()  # type: ignore[misc]
        shown = {p.name: p.replace(annotation=p.empty) for p in given if p.kind != p.VAR_KEYWORD}
        for name, field in cls.model_fields.items():
            default = field.default if field.default_factory is None else ...
            default = inspect.Parameter.empty if field.is_required() else default
            keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            shown.setdefault(name, keyword)
        return inspect.Signature(list(shown.values()))

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        pass


def _with_settings(text: str, fields: dict[str, FieldInfo]) -> str:
    """The docstring, and the description of each field that it does not list itself."""
    listed = re.findall(r"\w+", " ".join(re.findall(r"^ +([\w, ]+):", text, re.M)))
    lines = [
        textwrap.fill(f"{name}: {field.description}", 92, subsequent_indent="    ")
        for name, field in fields.items()
        if field.description and name not in listed
    ]
    return text + SETTINGS + textwrap.indent("\n".join(lines), "    ") if lines else text
