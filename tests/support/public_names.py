"""Lists a source tree's public names, each with its parameters: `python -m tests.support.public_names ROOT`."""

import ast
import sys
from pathlib import Path


def public_names(root):
    for path in sorted([*root.glob("app/**/*.py"), *root.glob("windbid/**/*.py")]):
        module = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        yield module
        yield from (f"{module}:{name}" for name in _defined(ast.parse(path.read_text()).body))


def _defined(body, owner=""):
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) and _is_public(node.name):
            by_position = [each.arg for each in (*node.args.posonlyargs, *node.args.args)]
            by_name = [f"{each.arg}=" for each in node.args.kwonlyargs]
            yield " ".join(
                [owner + node.name, *(n for n in by_position + by_name if n not in {"self", "cls"})]
            )
        elif isinstance(node, ast.ClassDef) and _is_public(node.name):
            is_tuple = any(getattr(base, "id", None) == "NamedTuple" for base in node.bases)
            fields = [each.target.id for each in node.body if is_tuple and isinstance(each, ast.AnnAssign)]
            yield " ".join([owner + node.name, *fields])
            yield from _defined(node.body, f"{node.name}.")
        elif isinstance(node, ast.Assign | ast.AnnAssign) and not owner:
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            names = (each for target in targets for each in ast.walk(target) if isinstance(each, ast.Name))
            yield from (each.id for each in names if _is_public(each.id))


def _is_public(name):
    return name == "__init__" or not name.startswith("_")


if __name__ == "__main__":
    sys.stdout.writelines(f"{name}\n" for name in public_names(Path(sys.argv[1])))
