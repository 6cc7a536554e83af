"""The base of the models that a scenario file can describe."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

# Far beyond any site, and small enough that no product of them overflows.
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
NonNegative = Annotated[float, Field(ge=0, le=1e9)]
Positive = Annotated[float, Field(gt=0, le=1e9)]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
