"""What the group level does for every method."""


def test_summaries_follow_the_saved_first_level_options(make_study, run_app, results):
    study, out = make_study(4), results()
    first_level = ["--hrf", "glover", "--contrast", "d=faces-tapping"]
    assert run_app(study, out.folder, "participant", *first_level).code == 0
    before = out.contents()
    assert run_app(study, out.folder, "group", "--methods", "bvs", "hdp").code == 0
    assert before.items() <= out.contents().items()
    assert "time to peak of the glover response" in out.report("group")
    assert len(out.files("*contrast-d_stat-ppi_desc-hdp*.nii.gz")) == 4

    refused = run_app(study, out.folder, "group", "--hrf", "canonical")
    assert refused.code == 3 and "another --hrf" in refused.err

    # Once the subjects are refitted, a new group fit takes the stale one out of the report.
    assert run_app(study, out.folder, "participant").code == 0
    assert run_app(study, out.folder, "group").code == 0
    assert "desc-hdp" not in out.report("group") and not out.files("*desc-hdp*")
    assert out.validator_errors() == []
