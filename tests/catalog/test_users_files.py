"""Tables as papers and notebooks have them, and inputs that must not be lost."""

import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import nrfitcli
from nrfitcli.errors import InputError, NrfitWarning
from nrfitcli.physics.quantity import Quantity

from support.catalogs import key_value_lines, numbers, reasons, sxs_run, table

FRAME = pd.read_csv(io.StringIO(table()))
TABULAR = r"""\begin{table}
% \begin{tabular}{l} an old draft
\caption{Runs 1 to 3, with $q \le 8$}
\begin{tabular}{@{}ll|rrrrr@{}}
\toprule
 & & \multicolumn{3}{c}{initial} & \multicolumn{2}{c}{remnant} \\ \cmidrule(lr){3-5}
Name & Code & $q$ & $\chi_1^z$ & $\chi_{2}$ & $\chi_{\rm f}$ & $E_\mathrm{rad}/M$ \\
\hline
\texttt{a} & SXS & 1.0 & \phantom{-}0.5 & $-0.25$ & 0.7251 & $5.31\times10^{-2}$ \\[2pt]
\multicolumn{7}{c}{Puncture codes} \\
b & RIT & 2.5 & --0.125 & 0.25  % rerun
  & 0.5512 & 0.0321 \\
c & BAM & 8.0 & $-$0.8 & 0.3 & -0.2931 & 0.0071
\end{tabular}
\end{table}
"""
AASTEX = r"""\begin{deluxetable*}{llrrrrr}[t]
\tabletypesize{\scriptsize}
\tablecaption{Runs\label{tab:runs}}
\tablehead{\colhead{ID} & \colhead{Code} & \colhead{$q$} & \colhead{$\chi_1$} &
  \colhead{$\chi_2$} & \colhead{$a_f$} & \colhead{$E_{\rm rad}$} \\
  \colhead{} & \colhead{} & \colhead{} & \colhead{} & \colhead{} & \colhead{} & \colhead{($M$)}}
\startdata
a & SXS & 1.0 & \phs0.5 & -0.25 & 0.7251\tablenotemark{a} & 0.0531 \\
b & RIT & 2.5 & -0.125 & 0.25 & 0.5512 & 0.0321 \\
c & BAM & 8.0 & -0.8 & 0.3 & -0.2931 & 0.0071 \\
\enddata
\tablenotetext{a}{From 2 and 3 levels.}
\end{deluxetable*}
"""
WRITTEN = {
    "tabular": TABULAR,
    "AASTeX": AASTEX,
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "columns as lists": json.dumps(FRAME.to_dict("list")),
    "named by the index": FRAME.set_index("id").to_json(),
    **{orient: FRAME.to_json(orient=orient) for orient in ("columns", "split", "index", "table")},
}


@pytest.mark.parametrize("form", WRITTEN)
def test_both_commands_read_it_as_the_clean_table(load, nrfit, form):
    pd.testing.assert_frame_equal(load(WRITTEN[form]).to_frame(), load(table()).to_frame())
    flags = ("evaluate", "--input", "-", "--summary", "--format", "json")
    found, expected = (json.loads(nrfit(*flags, stdin=x).stdout) for x in (WRITTEN[form], table()))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TABULAR.replace("0.0071", r"0.0071 \pm 0.0001"), "line 13, column .* is not a number"),
        (TABULAR + AASTEX, "2 LaTeX tables"),
        (AASTEX.partition("c & BAM")[0], "cut short"),
        ("\\a = 1\n|  q   | chi1 |\n|double|double|\n  1.0    0.0\n", "IPAC table.*astropy"),
        ("Title: Runs\nByte-by-byte Description of file: t.txt\n", "MRT.*astropy"),
        ('<?xml version="1.0"?>\n<VOTABLE version="1.4">', "VOTable"),
        (b"SIMPLE  =     T", "FITS file.*CSV"),
    ],
    ids=range(7),
)
def test_what_is_not_read_is_named(load, text, said):
    with pytest.raises(InputError, match=said):
        load(text)


def test_a_data_frame_is_a_catalog(load):
    expected = load(table()).to_frame()
    for frame in (FRAME, FRAME.set_index("id"), FRAME.convert_dtypes(), expected):
        pd.testing.assert_frame_equal(nrfitcli.load_catalog(frame).to_frame(), expected)
    gappy = FRAME.assign(id=["#1", "#2", None], final_spin=[0.7, None, -0.3])
    catalog = nrfitcli.load_catalog([gappy, "paper-bam"])
    assert (len(catalog), reasons(catalog)) == (34, {"#2": "missing value"})
    assert_allclose(
        numbers(nrfitcli.load_catalog(pd.DataFrame([sxs_run()]))), numbers(load(sxs_run()))
    )
    with pytest.raises(InputError, match="index 1, column q: 'x' is not a number"):
        nrfitcli.load_catalog(FRAME.assign(q=[1, "x", 2]))


def test_no_input_of_a_catalog_is_replaced(nrfit, write):
    listed = write("SXS:BBH:0001\n", "bad.txt")
    metadata = write(key_value_lines(sxs_run()), "runs/a/run.txt")
    for output in (listed, metadata):
        before = output.read_bytes()
        flags = ("-c", "runs", "--exclude", f"@{listed}", "-o", output)
        assert "would replace" in nrfit("catalog", "export", *flags, status=2).stderr
        assert output.read_bytes() == before
    for _ in range(2):
        nrfit("catalog", "show", "-c", "runs", "--format", "json", "-o", "runs/overview.json")


def test_in_a_folder_the_same_name_is_not_the_same_binary(write, tmp_path):
    for folder, level, q in (("a", 3, 1), ("b", 3, 4), ("c", 2, 3), ("d", 2, 4)):
        run = sxs_run(alternative_names="", simulation_name=f"0001/Lev{level}")
        run |= {"reference_mass1": 2 * q / (1 + q), "reference_mass2": 2 / (1 + q)}
        write(key_value_lines(run), f"{folder}/0001/Lev{level}/metadata.txt")
    write("simulation-name = 0001\n", "a/0001/common-metadata.txt")
    catalog = nrfitcli.load_catalog(tmp_path)
    assert_allclose(numbers(catalog)[:, 0], [1, 3, 4])
    assert [run.reason for run in catalog.dropped] == ["lower resolution"]


def test_rows_that_look_like_comments_are_counted(load, notices):
    assert len(load(table().replace("\nb", "\n#1").replace("\nc", "\n#2") + "# the end\n")) == 1
    assert "left out 2 lines, from line 3: rows that start with #" in notices.text
    assert len(load(table().replace("\nb", "\n'#1"))) == 3


def test_the_bounds_of_a_quantity_cut_runs_in_any_column(load):
    small = Quantity("small", "radiated_energy", "E", "product", maximum=0.05)
    with pytest.warns(NrfitWarning, match="outside 0 to 0.05"):
        assert reasons(load(table(), quantities=[small])) == {"a": "impossible value"}


def test_runs_that_escape_the_cut_on_eccentricity_are_counted(load, notices):
    load("id,q,chi1,chi2,af,Erad,ecc\nSXS:BBH:0001,1,0,0,0.7,0.05,\nSXS:BBH:0002,2,0,0,0.6,0.04,0")
    assert "blank eccentricity is taken as circular, in 1 run" in notices.text
    assert "stricter cut on eccentricity, in 2 runs" in notices.text


@pytest.mark.parametrize(("name", "said"), [("chi1x_J", "taken as aligned"), ("Lambda2", "tides")])
def test_a_column_that_bears_on_a_run_is_not_ignored_in_silence(load, name, said):
    with pytest.warns(NrfitWarning, match=said):
        load(f"q,chi1,chi2,af,Erad,{name}\n2,0,0,0.6,0.04,0.5")


@pytest.mark.parametrize(("name", "value"), [("af", 0.6), ("a_f", 0.7)])
def test_the_flag_chooses_between_two_spellings_of_one_name(load, name, value):
    text = "q,chi1,chi2,a_f,af,Erad\n2,0,0,0.7,0.6,0.04"
    assert numbers(load(text, columns={"final_spin": name}))[0, 3] == value
