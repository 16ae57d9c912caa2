"""Parses the parts of a VOEvent that the notices of LVK, IceCube and KM3NeT have in common."""

from collections.abc import Iterable
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from gwnu.io.fields import abbreviated
from gwnu.model.errors import InputError
from gwnu.model.input_limits import MAX_NESTING, MAX_VOEVENT_BYTES, TOO_DEEP, check_size

# The values that are element texts and not Params, with the path to each element.
_ELEMENT_PATHS = {
    "Date": "{*}Who/{*}Date",
    "ISOTime": "{*}WhereWhen//{*}ISOTime",
    # The observatory's own position has a C1 and a C2 too, in a Value3.
    "C1": "{*}WhereWhen//{*}Value2//{*}C1",
    "C2": "{*}WhereWhen//{*}Value2//{*}C2",
    **{f"Error2Radius{n}": f"{{*}}WhereWhen//{{*}}Error2Radius{n}" for n in ("", 50, 68, 90)},
}
_TEST_FLAGS = ("Test", "InternalTest", "HardwareInj")
_FLAG_GROUPS = ("Trigger_ID", "Misc_flags")  # where GCN's classic notices keep their flags


@dataclass(frozen=True)
class Group:
    """One Group element, with the values and units of its Params by name."""

    name: str
    type: str
    values: dict[str, str]
    units: dict[str, str]


@dataclass(frozen=True)
class VoEvent:
    """A parsed VOEvent.

    `values` and `units` hold only what describes the event as a whole. A Group may describe
    something else under the same names, such as a counterpart, so readers ask for it by name.
    """

    ivorn: str
    role: str
    values: dict[str, str]  # ungrouped Params and _ELEMENT_PATHS; C1 is RA and C2 is Dec
    units: dict[str, str]
    groups: tuple[Group, ...]
    retracts: bool  # whether it cites an earlier VOEvent as retracted

    def values_with(self, *groups: str) -> dict[str, str]:
        """Return `values`, with any gaps filled from the Groups of these names or types."""
        values: dict[str, str] = {}
        for group in self.groups:
            if group.name in groups or group.type in groups:
                values |= group.values
        return values | self.values

    def flag(self, name: str) -> bool:
        """Return a true-or-false Param of the event, which is false if it is absent."""
        value = self.values_with(*_FLAG_GROUPS).get(name, "0")
        if value.lower() not in {"0", "1", "false", "true"}:
            raise InputError(
                f"{name} is {abbreviated(value)}: should be true or false", code="bad-value"
            )
        return value.lower() in {"1", "true"}

    @property
    def test(self) -> bool:
        """Whether the role or a flag marks this event as a test or a hardware injection."""
        return self.role == "test" or any(map(self.flag, _TEST_FLAGS))


def read_voevent(text: str) -> VoEvent:
    """Parse the XML of a VOEvent whose role is "observation" or "test"."""
    root = _parse(text)
    if root.tag.rpartition("}")[2] != "VOEvent":
        raise InputError(
            f"XML that is not a VOEvent: it starts with {abbreviated(root.tag)}",
            code="not-a-voevent",
        )
    role = root.get("role", "observation")
    if role not in {"observation", "test"}:
        raise InputError(
            f"the VOEvent's role is {abbreviated(role)}, not observation or test", code="bad-value"
        )
    values, units = _read_params(root.iterfind("{*}What/{*}Param"))
    for name, path in _ELEMENT_PATHS.items():
        if (element_text := root.findtext(path)) is not None:
            values[name] = element_text.strip()
    for position in root.iterfind("{*}WhereWhen//{*}Position2D"):
        units["Position2D"] = position.get("unit", "deg")
    return VoEvent(
        ivorn=root.get("ivorn", ""),
        role=role,
        values=values,
        units=units,
        groups=tuple(map(_read_group, root.iterfind("{*}What/{*}Group"))),
        retracts=root.find("{*}Citations/{*}EventIVORN[@cite='retraction']") is not None,
    )


def _read_group(group: Element) -> Group:
    values, units = _read_params(group.iterfind("{*}Param"))
    return Group(group.get("name", ""), group.get("type", ""), values, units)


def _read_params(params: Iterable[Element]) -> tuple[dict[str, str], dict[str, str]]:
    """Return the values and the units of these Params, each by name."""
    values, units = {}, {}
    for param in params:
        name = param.get("name", "")
        units[name] = param.get("unit", "")
        if (value := param.get("value")) is not None:
            values[name] = value.strip()
    return values, units


def _parse(text: str) -> Element:
    """Parse untrusted XML, rejecting a DTD and limiting the size and the depth."""
    check_size(len(text), MAX_VOEVENT_BYTES, " for XML")
    try:
        root = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except ParseError as error:
        raise InputError(f"damaged XML: {error}", code="damaged-xml") from None
    except (DefusedXmlException, UnicodeError):
        raise InputError(
            "XML with a DTD or broken characters is not a VOEvent", code="xml-dtd"
        ) from None
    level = [root]
    for _ in range(MAX_NESTING):
        level = [child for element in level for child in element]
    if level:
        raise InputError(TOO_DEEP, code="nested-too-deep")
    return root
