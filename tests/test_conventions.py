"""The source keeps the conventions of CONTRIBUTING.md that no linter checks."""

import ast
from collections import Counter

from gwnu.model.codes import code_of, with_code, without_code
from support.data import ROOT

MODULES = {path: ast.parse(path.read_text()) for path in (ROOT / "src" / "gwnu").rglob("*.py")}


def test_no_folder_has_more_than_18_modules():
    counts = Counter(path.parent for path in MODULES)
    assert [folder for folder, count in counts.items() if count > 18] == []


def test_no_public_class_name_is_defined_twice():
    counts = Counter(
        node.name
        for module in MODULES.values()
        for node in module.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_error_is_given_a_well_formed_code():
    calls = [
        (f"{path.name}:{node.lineno}", {keyword.arg: keyword.value for keyword in node.keywords})
        for path, module in MODULES.items()
        for node in ast.walk(module)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("InputError", "TransportError")
    ]
    assert len(calls) > 100
    assert [place for place, keywords in calls if "code" not in keywords] == []
    for place, keywords in calls:
        if isinstance(code := keywords["code"], ast.Constant):
            assert code_of(with_code("text", code.value)) == code.value, place


def test_a_code_can_be_read_from_a_warning_and_taken_off():
    warning = with_code("The column 'ra [rad]' is not read.", "unused-column")
    assert code_of(warning) == "unused-column"
    assert without_code(warning) == "The column 'ra [rad]' is not read."
    assert code_of("A warning of an earlier release.") is None
