import ast
from pathlib import Path

import pytest

import jumpfit

ORDER = [
    "_model",
    "_data",
    "_kernel",
    "_filters",
    "_execution",
    "_samplers",
    "_runs",
    "_results",
    "_api",
    "_cli",
]


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_only_up_the_list(package):
    files = list((Path(jumpfit.__file__).parent / package).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("jumpfit."):
                assert node.module.split(".")[1] not in ORDER[ORDER.index(package) + 1 :], file
