import subprocess
import sys

# In a process of its own, where no other test has called a kernel.
UNREACHED = """
import ast, importlib, pathlib
import lbo
from lbo.solvers import precompile

precompile.main()
root, kernels, called = pathlib.Path(lbo.__file__).parent, [], set()
for path in root.rglob("*.py"):
    module = ".".join(path.relative_to(root.parent).with_suffix("").parts)
    for node in ast.parse(path.read_text("utf-8")).body:
        marks = set(map(ast.unparse, getattr(node, "decorator_list", [])))
        if marks & {"kernel", "exact_kernel"}:
            found = getattr(importlib.import_module(module), node.name)
            kernels.append(found.__wrapped__ if "interpretable" in marks else found)
        if marks & {"kernel", "exact_kernel", "subroutine"}:
            names = vars(importlib.import_module(module))
            called |= {id(names.get(n.id)) for n in ast.walk(node) if isinstance(n, ast.Name)}
assert len(kernels) > 30
print(*(k.__name__ for k in kernels if not k.signatures and id(k) not in called))
"""


def test_precompile_reaches_every_kernel():
    unreached = subprocess.check_output([sys.executable, "-c", UNREACHED], text=True).split()
    assert unreached == []
