from pathlib import Path

from bitbandit_tools.flashing import modules
from bitbandit_tools.flashing.compiler import build
from bitbandit_tools.flashing.install import install
from testkit.micropython import run_cpython

SUITE = Path(__file__).parents[1] / "shared_codec" / "tests"


def test_golden_vectors(rig, board, figure):
    sources = {name: (SUITE / f"{name}.py").read_bytes() for name in ("suite", "golden_v1")}
    for name in modules.closure(modules.imports_of(sources["suite"])):
        sources[modules.stem(name)] = modules.sources()[name].read_bytes()
    # In a folder of their own, where no agent's modules can stand in for them.
    files = {f"hil/{path}": data for path, data in build(sources, board.firmware.mpy, []).items()}
    storage = rig.storage(board)
    install(storage, files)
    try:
        checks = board.run(
            "import sys\nsys.path.insert(0, 'hil')\nimport suite\nprint(suite.run())", 200
        )
    finally:
        storage.commit(remove=list(files))
    here = run_cpython(
        f"import sys; sys.path[:0] = [{str(SUITE)!r}]; import suite; print(suite.run())"
    )
    assert checks >= int(here)  # a viper twin adds some
    figure(f"golden vectors: {checks} checks")
