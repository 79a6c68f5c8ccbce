import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MAY_IMPORT = {
    "model": {"bitrush_model"},
    "hdl": {"bitrush_hdl", "bitrush_model"},
    "verification": {"bitrush_verification", "bitrush_hdl", "bitrush_model"},
    "boards": {"bitrush_boards", "bitrush_hdl", "bitrush_model"},
}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    imported = set()
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module:
                imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported if name.startswith("bitrush")}
    assert "bitrush_model" in packages
    assert packages <= MAY_IMPORT[folder]
