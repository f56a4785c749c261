import json
import math

import pytest
from numpy.testing import assert_allclose

from nrfitcli.catalog.load import load_catalog
from nrfitcli.catalog.table import origin_of, runs_of
from nrfitcli.errors import InputError, NrfitWarning

from support.catalogs import HEADER, ROWS, reasons, sxs_run, table


def with_columns(**columns):
    rows = [(*row, *cells) for row, *cells in zip(ROWS, *columns.values(), strict=True)]
    return table((*HEADER, *columns), rows)


def weights(catalog, column="final_spin"):
    return runs_of(catalog).weights[column].tolist()


@pytest.mark.parametrize("text", ["-1", "<7.9e+00", "simulation too short", "0.5"])
def test_a_doubtful_eccentricity_is_never_taken_for_circular(load, text):
    catalog = load(with_columns(eccentricity=[text, text, ""]))
    assert runs_of(catalog).ids.tolist() == ["c"]


def test_the_eccentricity_cut_depends_on_the_code_until_it_is_given(load):
    text = with_columns(ecc=[0.01, 0.01, 0.03])
    assert runs_of(load(text)).ids.tolist() == ["b"]
    assert runs_of(load(text, max_eccentricity=0.015)).ids.tolist() == ["a", "b"]


def test_in_plane_spins_are_cut_or_projected_with_a_warning(load):
    text = with_columns(chi2y=[0, 0.3, 1e-5])
    assert reasons(load(text)) == {"b": "precessing"}
    with pytest.warns(NrfitWarning, match="1 of the runs used are precessing.*projected"):
        assert len(load(text, max_in_plane_spin=0.5)) == 3


def test_deprecated_runs_come_back_on_request(load):
    text = with_columns(deprecated=["False", "TRUE", ""])
    assert reasons(load(text)) == {"b": "deprecated"}
    assert len(load(text, include_deprecated=True)) == 3


def test_runs_are_excluded_by_id_or_by_a_list(load, write):
    listed = write("# suspects\r\nb  # 9 sigma\r\n\r\n".encode("utf-16"), "bad.txt")
    catalog = load(table(), exclude=["a", f"@{listed}"])
    assert reasons(catalog) == {"a": "excluded", "b": "excluded"}
    assert origin_of(catalog)["options"]["exclude"] == ["a", "b"]


def test_an_excluded_id_that_no_run_has_is_a_warning(load):
    with pytest.warns(NrfitWarning, match="typo"):
        load(table(), exclude="typo")


def test_cutting_every_run_is_an_error_that_says_why(load):
    with pytest.raises(InputError, match=r"No usable run.*deprecated \(1\).*SXS:BBH:9001"):
        load(sxs_run(keywords="deprecated"))


@pytest.mark.parametrize(
    "options", [{"max_eccentricity": math.nan}, {"max_in_plane_spin": -1}, {"weights": "best"}]
)
def test_a_senseless_option_is_refused(load, options):
    with pytest.raises(InputError, match=next(iter(options))):
        load(table(), **options)


def test_an_empty_list_of_sources_does_not_become_the_demo():
    with pytest.raises(InputError, match="empty"):
        load_catalog([])


def test_options_are_strict_json(load):
    options = origin_of(load(table(), max_eccentricity=math.inf, weights="uniform"))["options"]
    assert json.loads(json.dumps(options, allow_nan=False))["weights"] == "uniform"


@pytest.mark.parametrize(
    ("code", "eta", "error"),
    [
        ("SXS", 0.25, 1),
        ("SXS", 0.101, 1),
        ("SXS", 0.099, 2),
        ("SXS", 0.04, 2),
        ("RIT", 0.224, 2),
        ("GaTech", 0.222, 3),
        ("BAM", 0.051, 3),
        ("BAM", 0.049, 5),
    ],
)
def test_codes_get_the_weights_of_the_papers_appendix(load, code, eta, error):
    assert weights(load(f"code,eta,chi1,chi2,af,Erad\n{code},{eta},0,0,0.5,0.01")) == [error**-2]


def test_an_unknown_code_counts_as_a_puncture_code_with_a_notice(load, notices):
    assert weights(load(table().replace("SXS", "Mine")))[0] == 1 / 4
    assert "no weights for code Mine" in notices.text


def test_without_codes_weights_are_uniform(load):
    assert weights(load(table().replace("code", "remark"))) == [1, 1, 1]


def test_errors_give_each_quantity_weights_of_one_over_sigma_squared(load):
    header = "m1,m2,chi1,chi2,af,Mf,final_spin_error,Mf_err\n"
    catalog = load(header + "30,20,0,0,0.6,48,1,5\n40,10,0,0,0.5,49,2,0.5")
    assert weights(catalog) == [1, 1 / 4]
    assert_allclose(weights(catalog, "radiated_energy"), [1e2, 1e4])


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [(None, [3, 2, 1]), ("column", [3, 2, 1]), ("uniform", [1] * 3), ("paper", [1, 1 / 9, 1 / 9])],
)
def test_the_scheme_overrides_the_table(load, scheme, expected):
    assert weights(load(with_columns(weight=[3, 2, 1]), weights=scheme)) == expected


def test_asking_for_a_weight_column_that_is_absent_is_refused(load):
    with pytest.raises(InputError, match="no column of weights"):
        load(table(), weights="column")


def test_a_row_of_weight_zero_or_nan_does_not_count(load):
    catalog = load(with_columns(weight=[0, "nan", 1]))
    assert reasons(catalog) == {"a": "weight 0", "b": "missing value"}
    assert len(catalog) == 1


@pytest.mark.parametrize(("column", "cell"), [("weight", -1), ("weight", "inf"), ("af_err", 0)])
def test_a_senseless_weight_or_error_is_refused(load, column, cell):
    with pytest.raises(InputError, match=f"line 3, column {column}: '{cell}'"):
        load(with_columns(**{column: [1, cell, 1]}))


def test_errors_join_the_papers_weights_on_its_scale_in_any_order(write, notices):
    mine = write(with_columns(final_spin_error=[1e-4] * 3, Erad_err=[2e-4] * 3))
    bam = load_catalog("paper-bam").to_frame()
    exported = write(bam.to_csv(index=False), "exported.csv")
    for sources in ((mine, "paper-bam"), ("paper-bam", mine), (exported, mine)):
        frame = load_catalog(*sources).to_frame().set_index("id")
        assert_allclose(frame.weight[["a", "b", "c"]], 6.225)
        assert_allclose(frame.radiated_energy_weight[["a", "b", "c"]], 2.061 / 4)
        assert_allclose(frame.weight[bam.id], bam.weight)
    assert "final_spin are 6.225e-08/σ²" in notices.text


@pytest.mark.parametrize("other", ["Erad\n5,0,0,0.4,0.02", "Erad,weight\n5,0,0,0.4,0.02,7"])
def test_errors_beside_weights_of_unknown_scale_are_refused(write, other):
    files = write(with_columns(af_err=[1e-4] * 3)), write("q,chi1,chi2,af," + other, "other.csv")
    with pytest.raises(InputError, match=r"other.csv. Pass --weights paper"):
        load_catalog(*files)
    assert weights(load_catalog(*files, weights="uniform")) == [1] * 4


def test_errors_of_a_quantity_that_the_paper_lacks_have_no_common_scale(write):
    mine = write(with_columns(Lpeak=[1e-3] * 3, Lpeak_err=[1e-5] * 3))
    other = write("code,q,chi1,chi2,Lpeak\nSXS,5,0,0,4e-4", "other.csv")
    with pytest.raises(InputError, match="--weights"):
        load_catalog(mine, other, quantities=["peak-luminosity"])


def test_stated_weights_that_swamp_the_papers_are_a_warning(write):
    with pytest.warns(NrfitWarning, match="swamp"):
        load_catalog(write(with_columns(weight=[1e8] * 3)), "paper-bam")


def test_a_run_from_two_files_counts_once_as_the_first_has_it(write, notices):
    first = write(table(rows=ROWS[:2]), "first.csv")
    second = write(table(rows=ROWS[1:]).replace("0.5512", "0.5513"), "second.csv")
    catalog = load_catalog([first, second])
    assert runs_of(catalog).values["final_spin"].tolist() == [0.7251, 0.5512, -0.2931]
    assert [source.n_runs for source in catalog.sources] == [2, 1]
    assert "counted once, as a duplicate: b (line 2, also in first.csv)" in notices.text


def test_one_id_for_two_binaries_is_a_warning(write):
    files = write(table(), "1.csv"), write(table().replace("2.5", "5.5"), "2.csv")
    with pytest.warns(NrfitWarning, match="the id b for different binaries"):
        assert len(load_catalog(*files)) == 3


def test_row_numbers_do_not_make_runs_the_same(write):
    files = [write(f"id,q,chi1,chi2,af,Erad\n1,{q},0,0,0.6,0.03", f"{q}.csv") for q in (2, 3)]
    assert len(load_catalog(*files, *files)) == 2


def test_twins_without_ids_all_count_but_their_file_counts_once(write):
    path = write("q,chi1,chi2,af,Erad\n" + "2,0,0,0.62,0.04\n" * 2)
    exported = write(load_catalog(path).to_frame().to_csv(index=False), "exported.csv")
    assert runs_of(load_catalog(path, path, exported)).ids.tolist() == ["q2_0_0", "q2_0_0_2"]


def test_within_a_file_only_an_exact_repeat_is_a_duplicate(load, notices):
    rerun = (*ROWS[1][:-1], "0.0322")
    catalog = load(table(rows=(*ROWS, ROWS[0], rerun)))
    assert runs_of(catalog).ids.tolist() == ["a", "b", "b", "c"]
    assert "rows that differ share an id (b)" in notices.text


def test_errors_of_a_scaled_quantity_weigh_what_is_fitted(load):
    rows = "".join(f"{q},0,0,{eta**2},{0.01 * eta**2}\n" for q, eta in ((1, 0.25), (4, 0.16)))
    header = "q,chi1,chi2,peak_luminosity,peak_luminosity_error\n"
    catalog = load(header + rows, quantities=["peak-luminosity"])
    assert list(catalog.to_frame().weight) == pytest.approx([1e4, 1e4])
