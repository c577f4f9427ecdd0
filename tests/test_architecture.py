"""Imports run one way, as docs/architecture.md says."""

import ast

import pytest
from support import ROOT

NOT_IMPORTED_BY = {
    "_sampling": "_backends _methods _tracing _domain _batch _tally _driver _api _cli",
    "_tracing": "_backends _methods _sampling _domain _problem _driver _api _cli",
    "_domain": "_backends _methods _tracing _problem _driver _api _cli",
    "_methods": "_backends _tracing _domain _problem _driver _session _api _cli",
    "_backends": "_methods _driver _session _run _api _cli",
}


@pytest.mark.parametrize("package", NOT_IMPORTED_BY)
def test_imports_run_one_way(package):
    for path in (ROOT / "gpumc" / package).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "gpumc").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                names = [node.module.split(".")[0]] if node.module else [a.name for a in node.names]
                assert not set(names) & set(NOT_IMPORTED_BY[package].split()), path
