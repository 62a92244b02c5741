"""A result is reused only for the same content, and nothing that a user changed is lost."""

import json
import os
import shutil

import nibabel as nib
import numpy as np
import pytest

from bids_app import cli
from bids_app.demo.simulate import simulate_study
from bids_app.planning import fingerprints
from bvs_fmri.files import digests

QUICK = ("--null-maps", 32, "--nprocs", 1)
STALE = "are out of date"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, anatomy):
    folder = tmp_path_factory.mktemp("fitted")
    simulate_study(folder / "bids", anatomy, n_subjects=5, n_runs=1)
    command = [folder / "bids", folder / "out", "participant", "--contrast", "f=faces", *QUICK]
    assert cli.main(list(map(str, command))) == 0
    return folder


@pytest.fixture
def call(fitted, run_app, tmp_path):
    shutil.copytree(fitted, tmp_path, dirs_exist_ok=True)

    def run(level, *options):
        outcome = run_app(tmp_path / "bids", tmp_path / "out", level, *options, *QUICK)
        assert outcome.code == 0, outcome.err
        return outcome.err

    return run


@pytest.fixture
def refit(call):
    return lambda *more, contrast="f=faces": call(
        "participant", "--participant-label", "01", "--contrast", contrast, *more
    )


@pytest.fixture
def uncompressed(call, tmp_path, monkeypatch):
    """The first subject's run as a file that counts as large."""
    monkeypatch.setattr(digests, "_READ_WHOLE", 200_000)
    monkeypatch.setattr(digests, "_CLOCK_TICK", 0)
    packed = next(tmp_path.glob("bids/derivatives/*/sub-01/func/*preproc_bold.nii.gz"))
    image = nib.load(packed)
    nib.save(nib.Nifti1Image(image.get_fdata(), image.affine), path := packed.with_suffix(""))
    packed.unlink()
    assert path.stat().st_size > 400_000
    return path


def keeping_date(path, content):
    before = path.stat()
    assert len(content) == before.st_size and content != path.read_bytes()
    path.write_bytes(content)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def change_middle(path):
    values = np.fromfile(path, np.float64)
    values[len(values) // 3 : len(values) // 2] *= 1.01
    keeping_date(path, values.tobytes())


def holders(folder, text):
    return [path for path in folder.rglob("*") if path.is_file() and text in path.read_bytes()]


def test_a_large_input_counts_by_content_and_is_read_once(
    call, refit, uncompressed, tmp_path, monkeypatch, results
):
    work = ("--work-dir", tmp_path / "work")
    refit(*work)
    first = results().image("sub-01*stat-estimate")
    uncompressed.touch()
    assert "up to date" in refit(*work)
    with monkeypatch.context() as patch:
        patch.setattr(digests, "checksum", None)
        assert "up to date" in refit(*work)
        assert "have changed" not in call("group", "--dry-run")
    change_middle(uncompressed)
    assert "subjects 01 have changed" in call("group", "--dry-run")
    refit(*work)
    assert not np.array_equal(first, results().image("sub-01*stat-estimate"))


def test_results_under_the_released_digest_stay_beside_new_ones(
    refit, uncompressed, monkeypatch, results
):
    with monkeypatch.context() as patch:
        patch.setattr(fingerprints, "content_digest", lambda path, _: digests.dated_digest(path))
        refit()
    refit("--methods", "hdp")
    assert results().files("sub-01*stat-active_desc-bvs*")
    change_middle(uncompressed)
    assert "up to date" not in refit("--methods", "hdp")


@pytest.mark.parametrize(("given", "changed"), [(".nii", ".nii"), (".hdr", ".img")])
def test_a_kept_work_folder_sees_a_prior_change(refit, tmp_path, results, given, changed):
    mask = nib.load(next(tmp_path.glob("bids/derivatives/*/sub-01/func/*mask.nii.gz")))
    prior, values = tmp_path / f"prior{given}", np.full(mask.shape, 0.5, np.float32)
    values[0, 0, 0] = 1
    nib.save(nib.Nifti1Image(values, mask.affine), prior)
    options = ("--bvs-prior", prior, "--work-dir", tmp_path / "work")
    refit(*options)
    assert "up to date" in refit(*options)
    assert results().image("sub-01*stat-ppi")[mask.shape[0] // 2 + 1 :].any()
    values[mask.shape[0] // 2 :] = 0
    data = prior.with_suffix(changed)
    keeping_date(data, data.read_bytes()[: -values.nbytes] + values.tobytes("F"))
    refit(*options)
    assert not results().image("sub-01*stat-ppi")[mask.shape[0] // 2 + 1 :].any()


@pytest.mark.parametrize(
    "damage",
    [
        lambda page: b"",
        lambda page: page[:40],
        lambda page: page[:-500],
        lambda page: bytes(len(page)),
        lambda page: page[:5000] + bytes(99) + page[5099:],
    ],
)
def test_a_damaged_report_is_made_again(refit, tmp_path, damage):
    report = tmp_path / "out/sub-01.html"
    whole = report.read_bytes()
    report.write_bytes(damage(whole))
    assert "up to date" in refit()
    assert report.read_bytes() == whole


@pytest.mark.parametrize("pattern", ["func/*clusters.tsv", "func/*clusters.json", "../sub-01.html"])
def test_every_edit_outlives_later_fits(refit, tmp_path, pattern):
    out = tmp_path / "out"
    path = next((out / "sub-01").glob(pattern))
    for seed, note in enumerate([b"first note", b"second note"], start=1):
        edited = path.read_bytes().replace(b"cluster", note, 1)
        path.write_bytes(edited)
        assert "superseded" in refit("--random-seed", seed)
    refit(contrast="g=faces")
    assert [len(holders(out, note)) for note in (b"first note", b"second note")] == [1, 1]


def test_untouched_files_are_not_kept_and_a_sidecar_may_be_added_to(refit, tmp_path):
    assert "superseded" not in refit("--random-seed", 1)
    sidecar = next(tmp_path.glob("out/sub-01/func/*clusters.json"))
    sidecar.write_text(json.dumps({**json.loads(sidecar.read_text()), "Mine": 1}))
    assert "up to date" in refit("--random-seed", 1)
    assert not (tmp_path / "out/logs/superseded").exists()


def test_a_group_is_named_once_its_estimates_change(call, refit, tmp_path):
    assert STALE not in call("group", "--group-name", "first")
    assert STALE not in refit("--random-seed", 3, "--contrast", "t=tapping")
    for change in (("--noise-model", "ar1"), ()):
        said = refit(*change, contrast="f=faces" if change else "f=-faces")
        assert f"design-first_desc-bvs {STALE}: they were made before sub-01 changed" in said
    refit("--noise-model", "ar1")
    assert call("group", "--group-name", "second").count(STALE) == 1
    assert (tmp_path / "out/group.html").read_text().count(STALE) == 1
    assert STALE not in call("group", "--group-name", "first")
    assert STALE not in (tmp_path / "out/group.html").read_text()


def test_a_group_is_named_once_its_covariate_changes(call, tmp_path):
    def write(ages, **more):
        columns = {"participant_id": [f"sub-0{n}" for n in range(1, 6)], "age": ages, **more}
        rows = [columns, *zip(*columns.values(), strict=True)]
        text = "".join("\t".join(map(str, row)) + "\n" for row in rows)
        (tmp_path / "bids/participants.tsv").write_text(text)

    write([20, 31, 25, 44, 38], iq=[1, 2, 3, 4, 5])
    call("group", "--group-name", "older", "--group-formula", "1 + age")
    write([20, 31, 25, 44, 38], iq=[5, 4, 3, 2, 1], score=[3, 1, 4, 1, 5])
    assert STALE not in call("group", "--dry-run")
    write([20, 31, 52, 44, 38])
    assert "before participants.tsv changed" in call("group", "--dry-run")


def test_a_result_lists_and_watches_its_own_maps(call, tmp_path):
    rows, rng = ["participant_id\tcontrast\testimate"], np.random.default_rng(0)
    for name in (f"{subject}{contrast}" for subject in range(6) for contrast in "abc"):
        nib.save(nib.Nifti1Image(rng.normal(size=(5, 5, 5)), np.eye(4)), tmp_path / f"{name}.nii")
        rows.append(f"{name[0]}\t{name[1]}\t{name}.nii")
    (tmp_path / "maps.tsv").write_text("\n".join(rows))
    maps = ("group", "--maps", tmp_path / "maps.tsv")
    assert STALE not in call(*maps) + call(*maps, "--within", "d=contrast[a]-contrast[c]")
    for contrast, terms in {"a": "a", "b": "b", "d": "ac"}.items():
        sidecars = list(tmp_path.glob(f"out/group/*contrast-{contrast}_*.json"))
        wanted = [(tmp_path / f"{n}{term}.nii").as_uri() for n in range(6) for term in terms]
        assert sidecars and all(json.loads(s.read_text())["Sources"] == wanted for s in sidecars)
    nib.save(nib.Nifti1Image(rng.normal(size=(5, 5, 5)), np.eye(4)), tmp_path / "2a.nii")
    said = call(*maps)
    assert said.count(STALE) == 1 and "before 2a.nii changed" in said


def test_a_group_is_told_when_its_null_maps_outgrow_the_memory(call):
    assert "null maps may need" in call("group", "--mem", "10K")
    assert "may need" not in call("group", "--mem", "100M")
