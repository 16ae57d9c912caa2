"""The parts of a VOEvent that LVK's, IceCube's and KM3NeT's notices share."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from gwnu.formats.fields import shown
from gwnu.model.errors import InputError
from gwnu.model.limits import MAX_NESTING, MAX_VOEVENT_BYTES, TOO_DEEP, check_size

_LEAVES = {
    "Date": "{*}Who/{*}Date",
    "ISOTime": "{*}WhereWhen//{*}ISOTime",
    # The observatory's own position has a C1 and a C2 too, in a Value3.
    "C1": "{*}WhereWhen//{*}Value2//{*}C1",
    "C2": "{*}WhereWhen//{*}Value2//{*}C2",
    **{f"Error2Radius{n}": f"{{*}}WhereWhen//{{*}}Error2Radius{n}" for n in ("", 50, 68, 90)},
}
_TEST_FLAGS = ("Test", "InternalTest", "HardwareInj")


@dataclass(frozen=True)
class VoEvent:
    ivorn: str
    role: str
    values: dict[str, str]  # every Param by name, with _LEAVES: C1 is RA and C2 Dec
    units: dict[str, str]
    retracts: bool  # it cites an earlier one as retracted

    def flag(self, name: str) -> bool:
        value = self.values.get(name, "0")
        if value.lower() not in {"0", "1", "false", "true"}:
            raise InputError(f"{name} is {shown(value)}: should be true or false")
        return value.lower() in {"1", "true"}

    @property
    def test(self) -> bool:
        return self.role == "test" or any(map(self.flag, _TEST_FLAGS))


def read_voevent(text: str) -> VoEvent:
    root = _parse(text)
    if root.tag.rpartition("}")[2] != "VOEvent":
        raise InputError(f"XML that is not a VOEvent: it starts with {shown(root.tag)}")
    role = root.get("role", "observation")
    if role not in {"observation", "test"}:
        raise InputError(f"the VOEvent's role is {shown(role)}, not observation or test")
    params = {param.get("name", ""): param for param in root.iterfind("{*}What//{*}Param")}
    values = {name: param.get("value") for name, param in params.items()}
    values |= {name: root.findtext(path) for name, path in _LEAVES.items()}
    units = {name: param.get("unit", "") for name, param in params.items()}
    for position in root.iterfind("{*}WhereWhen//{*}Position2D"):
        units["Position2D"] = position.get("unit", "deg")
    return VoEvent(
        ivorn=root.get("ivorn", ""),
        role=role,
        values={name: value.strip() for name, value in values.items() if value is not None},
        units=units,
        retracts=root.find("{*}Citations/{*}EventIVORN[@cite='retraction']") is not None,
    )


def _parse(text: str) -> Element:
    check_size(len(text), MAX_VOEVENT_BYTES, " for XML")
    try:
        root = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except ParseError as error:
        raise InputError(f"damaged XML: {error}") from None
    except (DefusedXmlException, UnicodeError):
        raise InputError("XML with a DTD or broken characters is not a VOEvent") from None
    level = [root]
    for _ in range(MAX_NESTING):
        level = [child for element in level for child in element]
    if level:
        raise InputError(TOO_DEEP)
    return root
