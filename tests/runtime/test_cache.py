"""The place of the compiled forms. A path below a file stands for a read-only one, since it stops root too."""

import os
import sys
import tempfile

import launch
import pytest
from launch import python, succeeds

import bimat_iga as bi
from bimat_iga.runtime import cache

UNWRITABLE = f"{__file__}/folder"


@pytest.fixture
def place(tmp_path, monkeypatch):
    """Finds the folder as a new process would."""
    monkeypatch.delenv(cache.VARIABLE, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(cache, "_private_folder", cache._private_folder.__wrapped__)
    return cache.compile_folder.__wrapped__


def test_the_variable_comes_before_the_home(place, tmp_path, monkeypatch):
    assert place() == tmp_path / "home" / ".cache" / "dijitso"
    monkeypatch.setenv(cache.VARIABLE, "~/forms")
    assert place() == tmp_path / "home" / "forms"
    monkeypatch.setenv(cache.VARIABLE, UNWRITABLE)
    with pytest.warns(UserWarning, match="DIJITSO_CACHE_DIR is passed over"):
        assert place() == tmp_path / "home" / ".cache" / "dijitso"


@pytest.mark.parametrize("name", ["Smith, J", "12:30", "$ORIGIN"])
def test_a_path_that_the_linker_would_misread_is_passed_over(place, tmp_path, monkeypatch, name):
    monkeypatch.setenv(cache.VARIABLE, str(tmp_path / name / "forms"))
    with pytest.warns(UserWarning, match="passed over.*no comma, colon or"):
        assert place() == tmp_path / "home" / ".cache" / "dijitso"
    monkeypatch.delenv(cache.VARIABLE)
    monkeypatch.setenv("HOME", str(tmp_path / name))
    assert place() == tmp_path / f"bimat-iga-{os.geteuid()}" / "dijitso"
    assert not (tmp_path / name).exists()


def test_the_temporary_folder_is_used_again_only_while_it_is_private(place, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", UNWRITABLE)
    lasting = tmp_path / f"bimat-iga-{os.geteuid()}"
    assert place() == place() == lasting / "dijitso"
    lasting.chmod(0o777)
    other = place().parent
    assert other != lasting
    assert other.stat().st_mode & 0o777 == 0o700


def test_with_no_folder_at_all_the_error_names_the_variable(place, monkeypatch):
    monkeypatch.setenv("HOME", UNWRITABLE)
    monkeypatch.setattr(tempfile, "tempdir", UNWRITABLE)
    with pytest.raises(bi.ComputationError, match="Set DIJITSO_CACHE_DIR"):
        place()


@pytest.fixture
def _no_choice_of_folders(monkeypatch):
    for name in (cache.VARIABLE, "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"):
        monkeypatch.delitem(launch.ENVIRONMENT, name, raising=False)


@pytest.mark.usefixtures("_no_choice_of_folders")
def test_an_activated_environment_does_not_move_the_cache(tmp_path):
    script = (
        "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout)\n"
        "from bimat_iga.runtime import backend\n"
        "backend.dolfin(); import ffc; from bimat_iga import ufl\n"
        "for degree in (1, 2): ffc.jit(ufl.FiniteElement('P', ufl.interval, degree))"
    )
    said = succeeds(python("-c", script, HOME=str(tmp_path), VIRTUAL_ENV=sys.prefix))
    assert said.count("Compiling finite elements") == 1
    assert list((tmp_path / ".cache" / "dijitso" / "lib").glob("*.so"))


def test_compiled_forms_are_found_again_without_dolfin_unless_their_links_are_broken(tmp_path):
    script = (
        "import sys, bimat_iga as bi\n"
        "uniform = bi.example('plate', {'materials.inclusion.young': 200, 'mesh.refine': 1})\n"
        "print(bi.analyze(uniform).compliance, 'dolfin' in sys.modules)"
    )

    def loads_dolfin(preamble=""):
        said = succeeds(python("-c", preamble + script, DIJITSO_CACHE_DIR=str(tmp_path / "cache")))
        compliance, loaded = said.split()[-2:]
        assert float(compliance) == pytest.approx(10**2 * 100 / 200, rel=1e-10)  # σ² A / E
        return loaded == "True"

    # What the script that compiles them has set for its own forms must not reach ours.
    own_settings = "import dolfin; dolfin.parameters['form_compiler']['precision'] = 4\n"
    assert [loads_dolfin(own_settings), loads_dolfin()] == [True, False]
    for link in (tmp_path / "cache" / "lib").glob("link-*"):
        link.unlink()
        link.symlink_to(tmp_path / "gone.so")
    assert [loads_dolfin(), loads_dolfin()] == [True, False]


@pytest.mark.usefixtures("_no_choice_of_folders")
def test_a_read_only_home_stops_nothing(tmp_path):
    script = (
        "import os, bimat_iga as bi; before = dict(os.environ)\n"
        "state = bi.analyze(bi.example('plate')); state.save('out'); state.export('part.dxf')\n"
        "assert os.environ == before; print(state.compliance)"
    )
    run = python("-c", script, cwd=tmp_path, HOME=UNWRITABLE, TMPDIR=str(tmp_path))
    assert float(succeeds(run).split()[-1]) == pytest.approx(49.485, abs=1e-3)
    assert run.stderr == ""
    assert list(tmp_path.glob("bimat-iga-*/dijitso/lib/*.so"))
