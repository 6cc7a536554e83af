from ._cache import remembered as remembered
from ._delays import (
    DELAYS as DELAYS,
    NO_DELAY as NO_DELAY,
    AnyDelay as AnyDelay,
    ConstantDelay as ConstantDelay,
    Delay as Delay,
    ExponentialDelay as ExponentialDelay,
    LognormalDelay as LognormalDelay,
    UniformDelay as UniformDelay,
    draw_delays as draw_delays,
)
from ._errors import (
    InputError as InputError,
    NetsimWarning as NetsimWarning,
    collected_warnings as collected_warnings,
    listing as listing,
    printable as printable,
    suggestion as suggestion,
    warn as warn,
)
from ._garbage import (
    postponed_garbage_collection as postponed_garbage_collection,
    rare_garbage_collection as rare_garbage_collection,
)
from ._limits import Limits as Limits
from ._names import eui_in_hex as eui_in_hex, match_names as match_names
from ._parts import (
    Draft as Draft,
    NonNegative as NonNegative,
    Number as Number,
    OneOf as OneOf,
    Part as Part,
    Point as Point,
    Positive as Positive,
    Probability as Probability,
    explain as explain,
    in_space as in_space,
    inlined_schema as inlined_schema,
    key_error as key_error,
    kind_of as kind_of,
    plain as plain,
    screen as screen,
    split_key as split_key,
    validated as validated,
)
from ._phase import Phase as Phase, phase_after as phase_after
from ._progress import progress_bar as progress_bar
from ._random import derive as derive, endless as endless, stream as stream
from ._version import __version__ as __version__
from ._vocabulary import (
    ESTIMATE_COLUMNS as ESTIMATE_COLUMNS,
    NEVER_SENT as NEVER_SENT,
    PACKET_COLUMNS as PACKET_COLUMNS,
    RADIO_STATES as RADIO_STATES,
    SAME_INSTANT as SAME_INSTANT,
    TALLIES as TALLIES,
    Fate as Fate,
    check_column_names as check_column_names,
    to_nanosecond as to_nanosecond,
)
