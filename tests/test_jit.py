from mne_ripples._jit import jit


def test_compiles_where_nothing_can_be_cached():
    scope = {}
    exec("def twice(x): return 2 * x", scope)  # no file, so Numba finds no folder for a cache
    twice = jit()(scope["twice"])
    assert twice(4) == 8
    assert twice.signatures
