import codecs

import numpy as np
import pytest

from hpcfermi.job.durations import parse_duration
from hpcfermi.job.reading import parse_settings
from hpcfermi.planning.loading import load_job
from hpcfermi.support.errors import InputError
from tests.support import EXAMPLE_JOBS, ROOT, SMALL, cautions, small_job

PAPER = (ROOT / "jobs" / "paper.toml").read_text(encoding="utf-8")
CUBIC = {
    "fermions": {"geometry": "cubic", "sites": 4},
    "time": {"temperature": 1.0, "slices": 8},
    "field": {"coupling": 4.0},
}


def load_bytes(folder, content):
    (folder / "job.toml").write_bytes(content)
    return load_job(folder / "job.toml")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + PAPER.encode(),
        codecs.BOM_UTF8 + PAPER.replace("\n", "\r\n").encode(),
        PAPER.replace("\n", "\r\n").encode(),
        PAPER.replace("\n", "\r").encode(),
        PAPER.replace("1.0", "1").replace("slices = 9", "slices = 9.0").encode(),
        PAPER.replace('"forward"', '"Forward"').replace('"cold"', '" COLD "').encode(),
    ],
    ids=["bom", "bom-crlf", "crlf", "cr", "numbers", "case"],
)
def test_files_as_people_save_them_give_the_same_job(content, tmp_path):
    assert load_bytes(tmp_path, content).tables() == load_job(ROOT / "jobs" / "paper.toml").tables()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "spacing =",
            "spaceing =",
            "fermions.spaceing: unknown key; did you mean fermions.spacing",
        ),
        ("[time]", "[tiem]", r"\[tiem\]: unknown section; did you mean \[time\]"),
        ("slices = 9", "slices = 9\nseed = 3", "time.seed: unknown key; did you mean run.seed"),
        ("0.194", "0,194", "spacing = 0,194.*decimal comma"),
        ("0.194", '"0,194"', "fermions.spacing.*decimal comma"),
        ("0.194", ".194", "a digit on each side"),
        ("0.194", "nan", "fermions.spacing.*finite"),
        ("slices = 9", 'slices = "9"', "time.slices.*whole number"),
        ("slices = 9", "slices = 9.5", "time.slices.*whole number"),
        ("slices = 9", "slices = true", "time.slices.*whole number"),
        ("slices = 9", "", "time.slices: missing"),
        ('"forward"', "forward", "scheme = forward.*quotes"),
        ('"forward"', '"foward"', "time.scheme.*did you mean 'forward'"),
        ("audit = true", "audit = True", "audit = True.*lower case"),
        ('"1m"', '"soon"', "run.checkpoint_every.*10m"),
    ],
)
def test_a_mistake_is_named_in_one_line(old, new, message, tmp_path):
    assert old in PAPER
    with pytest.raises(InputError, match=message) as caught:
        load_bytes(tmp_path, PAPER.replace(old, new).encode())
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("tables", "settings", "message"),
    [
        (SMALL, {"fermions.n_radial": 5}, "fermions.n_radial.*below p_fermi"),
        (SMALL, {"fermions.p_fermi": 0.6}, "fermions.n_radial.*below p_fermi"),
        (SMALL, {"fermions.spacing": None}, "fermions.spacing: missing"),
        (SMALL, {"field.coupling": None}, "field.coupling.*exactly one"),
        (SMALL, {"field.coupling": -1}, "field.coupling.*greater than or equal to 0"),
        (SMALL, {"field.sites": 10}, "field.sites: must be odd"),
        (SMALL, {"fermions.dim": 3, "fermions.n_directions": 7}, "n_directions: must be even"),
        (SMALL, {"fermions.mu": 1.0}, 'fermions.mu.*geometry "polar"'),
        (SMALL, {"run.update": "site"}, 'run.update: "site" needs'),
        (SMALL, {"run.ranks_per_matrix": 2}, "run.ranks_per_matrix"),
        (SMALL, {"fermions.n_directions": 10**9}, "n_directions.*limit is 1,000,000"),
        (SMALL, {"fermions.spacing": 1e-5}, "field.sites.*limit is"),
        (SMALL, {"time.temperature": 1e-4}, "time.slices.*beyond the limit"),
        (CUBIC, {"ensemble.vertex": "patch"}, "ensemble.vertex: 'patch' means nothing.*cubic"),
        (CUBIC, {"field.window": "nearest"}, "field.window.*cubic"),
        (CUBIC, {"run.update": "site", "run.engine": "petsc"}, 'run.update.*"local"'),
    ],
)
def test_meaningless_jobs_are_refused_by_key(tables, settings, message):
    with pytest.raises(InputError, match=message):
        load_job(tables, settings)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_another_encoding_is_refused_with_its_cure(encoding, tmp_path):
    text = "[time]\nslices = 9\n" + "# 5 µm" * (encoding == "cp1252")
    with pytest.raises(InputError, match="save the job as UTF-8"):
        load_bytes(tmp_path, text.encode(encoding))


def test_files_that_are_no_jobs(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        load_job(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="binary"):
        load_bytes(tmp_path, b"\x89HDF\r\n\x1a\n\0\0\0")


def test_defaults_that_follow_from_other_keys():
    paper = load_job(ROOT / "jobs" / "paper.toml", {"fermions.n_directions": None})
    assert (paper.fermions.n_directions, paper.theory.field_shape) == (58, (9, 35, 35))
    assert load_job(CUBIC, {"fermions.mass": 0.5}).fermions.mu == 4
    assert load_job(paper.tables()) == paper


def test_contact_coupling_is_divided_by_the_volume_of_a_site():
    shell = small_job({"field.contact_coupling": 2.0})
    assert shell.theory.on_site_coupling == pytest.approx(
        2.0 * (11 * 0.6 / (2 * 3.141592653589793)) ** 2
    )
    cubic = load_job(CUBIC, {"field.contact_coupling": 2.0, "fermions.lattice_spacing": 0.5})
    assert cubic.theory.on_site_coupling == pytest.approx(8.0)


def test_numpy_scalars_serve_as_values():
    settings = {
        "time.slices": np.int64(4),
        "field.coupling": np.float32(0.5),
        "run.audit": np.False_,
    }
    assert small_job(settings) == small_job({"time.slices": 4})


def test_settings_from_the_command_line():
    arguments = ["time.scheme=forward", "run.walltime=23:30:00", "run.seed=", "run.audit = true"]
    job = small_job(parse_settings(arguments))
    assert (job.time.scheme, job.run.walltime, job.run.seed) == ("forward", 84600, None)
    assert job.run.audit
    with pytest.raises(InputError, match=r"section\.key=value"):
        parse_settings(["time.slices"])


@pytest.mark.parametrize(
    ("text", "seconds"), [("10m", 600), ("1h 30m", 5400), ("2-00:00:01", 172801), (1.5, 1.5)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time.scheme": "forward"}, "Zeeman"),
        ({"time.scheme": "forward", "time.slices": 2, "run.measure": "phase"}, "τ|ε| reaches"),
        ({"time.temperature": 3.0}, "exceeds the cutoff"),
        ({"time.temperature": 0.3, "time.slices": 6}, "far below the spacing"),
        ({"time.slices": 1}, "the time step is coarse"),
    ],
)
def test_a_job_outside_the_range_of_the_method_gets_one_warning(settings, message):
    assert doubts(small_job()) == []
    (warning,) = doubts(small_job(settings))
    assert message in warning


def doubts(job):
    """The cautions, but for the one that a polar job gets exactly if it measures the fermions."""
    polar = job.fermions.geometry in ("polar", "patches") and job.run.measure != "phase"
    others = [text for text in cautions(job) if "not the Fermi gas" not in text]
    assert len(cautions(job)) - len(others) == polar
    return others


@pytest.mark.parametrize("path", EXAMPLE_JOBS, ids=lambda path: path.stem)
def test_example_jobs_are_within_the_range_of_the_method(path):
    assert doubts(load_job(path)) == []
