"""The keys of a Modbus device: see docs/guides/devices.md."""

import re
from ipaddress import IPv4Address
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from mg_scenario.schema.fields import AnyCase, Kw, Positive, Section, Whole
from mg_scenario.schema.outside import Scale

SUNSPEC = "sunspec"


def _hexadecimal(value: Any) -> Any:
    """Reads text such as `0x9C40` as a number."""
    is_hexadecimal = isinstance(value, str) and re.fullmatch(r"\s*0[xX][\da-fA-F]+\s*", value)
    return int(value, 16) if is_hexadecimal else value


def _host(text: str) -> str:
    """Refuses text that is no host name or IP address, or is an ambiguous one."""
    is_ipv6 = text.count(":") > 1 and re.fullmatch(r"[\da-fA-F:.]+(%\w+)?", text)
    is_name = re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", text, re.ASCII)
    if not (is_ipv6 or is_name):
        raise ValueError(f"'{text[:80]}' is no host's name or address. Give the port as `port`.")
    if is_name and re.fullmatch(r"((\d+|0[xX][\da-fA-F]*)(\.|$))+", text):
        try:  # the resolver would read 192.168.1.010 as 192.168.1.8, and 10.1 as 10.0.0.1
            IPv4Address(text)
        except ValueError:
            raise ValueError(
                f"'{text[:80]}' is ambiguous. Write four numbers up to 255, with no leading zeros."
            ) from None
    return text


def _write_function(code: int | None) -> int | None:
    if code not in (None, 6, 16):
        raise ValueError(f"{code} is no function that writes registers. Give 6 or 16.")
    return code


class Register(Section):
    address: Annotated[Whole, BeforeValidator(_hexadecimal)] = Field(ge=0, le=0xFFFF)
    type: Annotated[Literal["uint16", "int16", "uint32", "int32", "float32", "float64"], AnyCase]
    scale: Scale = 1.0
    table: Annotated[Literal["holding", "input"], AnyCase] = "holding"
    word_order: Annotated[Literal["big", "little"], AnyCase] = "big"


class RegisterMap(Section):
    frequency_hz: Register
    p_kw: Register
    q_kvar: Register | None = None
    voltage_pu: Register | None = None
    dc_voltage_v: Register | None = None
    soc: Register | None = None
    online: Register | None = None
    heartbeat: Register | None = None
    setpoint_kw: Register | None = None
    frequency_reference_hz: Register | None = None
    enable: Register | None = None
    reversion_s: Register | None = None


def names_sunspec(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == SUNSPEC


class Device(Section):
    host: Annotated[str, AfterValidator(_host)]
    port: Whole = Field(default=502, ge=1, le=0xFFFF)
    unit_id: Whole = Field(default=1, ge=0, le=255)
    # None stands for SunSpec. A file's name has been replaced by its content.
    registers: Annotated[
        RegisterMap | None, BeforeValidator(lambda x: None if names_sunspec(x) else x)
    ] = None
    fallback_kw: Kw | None = None
    ramp_kw_per_s: Positive | None = None
    write_hz: float | None = Field(default=None, ge=0.01, le=1000)
    stale_s: float | None = Field(default=None, gt=0, le=3600)
    timeout_s: float = Field(default=2.0, gt=0, le=60)
    connect_delay_s: float = Field(default=0.0, ge=0, le=60)
    write_function: Annotated[
        Whole | None, BeforeValidator(_hexadecimal), AfterValidator(_write_function)
    ] = None
    refresh_s: float = Field(default=20.0, ge=0.1, le=1e9)
    reversion_s: float | None = Field(default=None, ge=1, le=60_000)
