import ast
from pathlib import Path

import mne_ripples


def test_the_layers_beneath_viz_import_it_only_inside_a_function():
    """import-linter lets these imports through, and cannot tell whether they are lazy."""
    root, eager = Path(mne_ripples.__file__).parent, []
    for package in ("analysis", "preprocessing", "results"):
        for path in (root / package).rglob("*.py"):
            for node in ast.parse(path.read_text("utf-8")).body:
                if isinstance(node, ast.ImportFrom) and node.level:
                    names = [*(node.module or "").split("."), *(a.name for a in node.names)]
                    eager += [path.name] if "viz" in names else []
    assert eager == []
