"""Other processors, and the cache of compiled code."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache

import llvmlite.binding as llvm
import numpy as np
import pytest
from known import ANSWERS, errors_off, files

import jumpfit as jf
from jumpfit._kernel.filters.exact.writer import ExactWriter
from jumpfit._kernel.filters.particle import FilterWriter
from jumpfit._kernel.guides import GUIDES
from jumpfit._kernel.ir import compiler
from jumpfit._kernel.ir.code import Code
from jumpfit._kernel.ir.compiler import Kernel, Target, host, optimise
from jumpfit._kernel.network import network_of
from jumpfit._kernel.simulation import write_simulator

WINDOWS = "x86_64-pc-windows-msvc-elf"
"""As llvmlite names it on Windows."""


@pytest.mark.parametrize("filter", ["bootstrap", "guided", "guided-lna", "exact"])
@pytest.mark.parametrize(("cpu", "feature"), [("haswell", "avx2"), ("x86-64", "sse2")])
def test_narrower_vectors_give_the_same_likelihood(monkeypatch, cpu, feature, filter):
    if not llvm.get_host_cpu_features().get(feature):
        pytest.skip(f"this processor has no {feature}")
    monkeypatch.setenv("JUMPFIT_CPU", cpu)
    answer, size = ANSWERS["abakaliki"], 2001 if filter == "bootstrap" else 201
    options = {"filter": filter, "state_particles": size, "repeats": 200, "seed": 1}
    estimates = jf.log_likelihood(*files("abakaliki"), answer["at"], **options)
    assert abs(errors_off(estimates, answer["log_likelihood"])) < 4


def assembly(code, target):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = target.machine()
    return machine.emit_assembly(optimise(target.source(code), machine))


def outside_names(text):
    """What assembly for x86-64 refers to by address. Its own constants' names begin with a dot."""
    return set(re.findall(r'\$"?([A-Za-z_][\w-]*)', text))


@cache
def kernels():
    """Between them they have every kind of loop, and every function of the language."""
    sections = {
        "species": {"X": "Poisson(5)"},
        "parameters": {"k": 1},
        "observations": {"y": "NegativeBinomial(mean=X, size=3)"},
    }
    functions = "floor(2 + sin(t)) + ceil(cos(k)) + sqrt(exp(k)) + abs(log(k)) + max(k, t)"
    functions += " + t % k + tanh(k) + logistic(k) + logit(k) + log10(k) + log2(k)"
    seasonal = jf.Model(**sections, reactions={"r": f"X -> 0 @ k^1.5 * ({functions})"})
    steady = jf.Model(**sections, reactions={"r": "X -> 0 @ k"})
    writers = [
        FilterWriter(network_of(steady), 4, GUIDES["guided-lna"], False),
        ExactWriter(network_of(steady), 2),
    ]
    for writer in writers:
        writer.write()
    return [*(writer.code for writer in writers), write_simulator(network_of(seasonal), 4, ())]


@pytest.mark.parametrize(
    ("triple", "cpu", "features", "fuses"),
    [
        ("aarch64-unknown-linux-gnu", "generic", "", True),
        ("arm64-apple-darwin", "apple-m1", "", True),
        ("x86_64-unknown-linux-gnu", "haswell", "", True),
        ("x86_64-unknown-linux-gnu", "haswell", "+avx2,-fma", False),
        (WINDOWS, "x86-64", "", False),
    ],
)
def test_kernels_call_no_library_and_fuse_only_where_they_can(triple, cpu, features, fuses):
    for code in kernels():
        text = assembly(code, Target(triple, cpu, features, 4))
        assert bool(re.search(r"^\s*(vfn?m(add|sub)|fml[as]|fn?madd)", text, re.M)) == fuses
        # A call names its target, or goes through a register that was loaded with its address.
        called = re.findall(r"(?:^\s*(?:bl|callq?)\s+|:abs_g0_nc:|\$)([A-Za-z_][\w.]*)", text, re.M)
        own = re.findall(r"^([\w.]+):", text, re.M)
        assert set(called) - set(own) <= ({"__chkstk"} if triple == WINDOWS else set())


def with_a_large_frame(count=600):
    """Reverses an array. It holds all the vectors at once, on some pages of the stack."""
    code = Code(4)
    given, result = code.array("given"), code.array("result")
    vectors = [given.load(4 * k) for k in range(count)]
    for k, vector in enumerate(reversed(vectors)):
        result.store(4 * k, vector)
    return code


def test_a_frame_of_several_pages_works():
    numbers = np.arange(2400.0).reshape(600, 4)
    expected = numbers[::-1].copy()
    Kernel(with_a_large_frame(), host())(given=numbers, result=numbers)
    np.testing.assert_array_equal(numbers, expected)


def test_a_large_frame_on_windows_is_probed_by_the_system():
    text = assembly(with_a_large_frame(), Target(WINDOWS, "x86-64", "", 4))
    assert outside_names(text) == {"__chkstk"}


@pytest.mark.parametrize("missing", ["avx2", "fma", "bmi2", "lzcnt", "movbe", "f16c"])
def test_haswell_is_refused_without_any_of_its_features(monkeypatch, missing):
    features = dict.fromkeys(compiler._OLDER_CPUS["haswell"][1].split(), True)
    monkeypatch.setattr(llvm, "get_host_cpu_features", lambda: features | {missing: False})
    with pytest.raises(jf.JumpfitError, match=f"lacks {missing}. Unset it, or choose from: x86-64"):
        compiler._host.__wrapped__("haswell")


def test_an_unknown_processor_is_refused(monkeypatch):
    monkeypatch.setenv("JUMPFIT_CPU", "z80")
    with pytest.raises(jf.JumpfitError, match="JUMPFIT_CPU is 'z80'"):
        jf.simulate(files("abakaliki")[0], [0, 1])


def test_a_damaged_or_unusable_cache_changes_nothing(monkeypatch, tmp_path):
    def simulate(cache):
        monkeypatch.setenv("JUMPFIT_CACHE", str(cache))
        command = ["-m", "jumpfit", "simulate", files("eyam")[0], "--times", "0:2:1", "--seed", "1"]
        return subprocess.run([sys.executable, *command], capture_output=True, check=True).stdout

    first = simulate(tmp_path)
    [cached] = tmp_path.glob("*.kernel")
    whole = cached.read_bytes()
    cached.write_bytes(whole[:-100] + bytes(100))
    assert simulate(tmp_path) == first
    assert cached.read_bytes() == whole
    assert simulate(cached / "not a folder") == first


def test_whatever_changes_the_code_changes_its_place_in_the_cache(monkeypatch, tmp_path):
    def count_after(source="", **changes):
        compiler._object_code(Code(4).render() + source, replace(host(), **changes))
        return len(os.listdir(tmp_path))

    monkeypatch.setenv("JUMPFIT_CACHE", str(tmp_path))
    assert [count_after(), count_after(), count_after("\n")] == [1, 1, 2]
    assert count_after(features=f"{host().features},") == 3
    monkeypatch.setattr(llvm, "llvm_version_info", (99, 0, 0))
    assert count_after() == 4
    monkeypatch.setattr(
        compiler, "_OPTIMISATION", replace(compiler._OPTIMISATION, code_generation_level=1)
    )
    assert count_after() == 5


def test_the_cache_may_be_under_the_home_folder(monkeypatch, tmp_path):
    for name, value in [("HOME", tmp_path), ("USERPROFILE", tmp_path), ("JUMPFIT_CACHE", "~/c")]:
        monkeypatch.setenv(name, str(value))
    Kernel(Code(4), host())
    assert len(list(tmp_path.glob("c/*.kernel"))) == 1


def test_a_cached_file_that_cannot_be_replaced_leaves_no_draft(monkeypatch, tmp_path):
    def deny(source, target):
        raise PermissionError

    monkeypatch.setenv("JUMPFIT_CACHE", str(tmp_path))
    monkeypatch.setattr(os, "replace", deny)
    assert Kernel(Code(4), host())() == 0
    assert not os.listdir(tmp_path)


def test_modules_and_kernels_can_be_garbage_collected_in_a_cycle():
    program = """
import gc
from jumpfit._kernel.ir.code import Code
from jumpfit._kernel.ir.compiler import Kernel, host, optimise
for _ in range(20):
    cycle = [optimise(Code(4).render(), host().machine()), Kernel(Code(4), host())]
    cycle.append(cycle)
    del cycle
    gc.collect()
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
