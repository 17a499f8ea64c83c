"""Several bands at once, and the wavelengths of filters."""

import numpy as np
import pytest
import xarray as xr

from q2237dask.errors import InputError
from q2237dask.photometry import describe, read_photometry, to_csv
from q2237dask.photometry.filters import wavelengths_angstrom


def table(start_mjd, mag):
    rows = (f"{start_mjd + day}.25 {mag} 0.01 {mag + 1} 0.02\n" for day in (0, 2, 4))
    return "mjd mag_A err_A mag_B err_B\n" + "".join(rows)


FILES = {"x_V.dat": table(58000, 17), "x_g.dat": table(58000, 18), "x_I.dat": table(58001, 16)}


@pytest.mark.parametrize("data_sets", ["auto", "one"])
def test_each_band_keeps_its_own_nights(read, data_sets):
    photometry = read(FILES, bands="g,V,I", data_sets=data_sets)
    assert photometry.attrs["bands"] == ["g", "V", "I"]
    assert photometry["band"].attrs["units"] == "1"
    for band, mag, first_jd in (
        ("V", 17, 2458000.75),
        ("g", 18, 2458000.75),
        ("I", 16, 2458001.75),
    ):
        nights = photometry.isel(epoch=photometry["band"].values == band)
        assert nights["mag"].values.tolist() == [[mag, mag + 1]] * 3
        assert (nights["jd"] - first_jd).values.tolist() == [0, 2, 4]
        assert f"Band:   {band}\nNights: 3" in describe(photometry)


def test_several_bands_read_back_from_csv(read, tmp_path):
    photometry = read(FILES, bands=["V", "g", "I"])
    (tmp_path / "saved.csv").write_text(to_csv(photometry))
    xr.testing.assert_equal(read_photometry(tmp_path / "saved.csv", bands="V,g,I"), photometry)


def test_without_bands_only_the_attribute_tells_the_band(read):
    assert read(table(58000, 17), band="V").attrs["bands"] == []
    photometry = read(FILES, band="g")
    assert photometry.attrs["bands"] == ["g"]
    assert "band" not in photometry.coords


def test_a_file_that_names_no_band(read, tmp_path):
    def band_of_old(**options):
        photometry = read(FILES | {"old.dat": table(57000, 15)}, bands="V,g", **options)
        return photometry["band"].values[0], "\n".join(photometry.attrs["notes"])

    band, notes = band_of_old()
    assert band == "V"
    assert "old.dat: names no band, and is taken to be in V" in notes
    assert band_of_old(band={"old.dat": "g"})[0] == band_of_old(band="g")[0] == "g"
    by_folder = read_photometry(tmp_path / "old.dat", band={tmp_path.name: "R"})
    assert by_folder.attrs["bands"] == ["R"]


@pytest.mark.parametrize(
    ("bands", "message"), [("V,i", "no data in band 'i'.*I, V, g"), ("V,g,V", "V twice")]
)
def test_wrong_bands_are_refused(read, bands, message):
    with pytest.raises(InputError, match=message):
        read(FILES, bands=bands)


def test_wavelengths():
    assert wavelengths_angstrom(["R", "r", "B"]) == [6556, 6177, 4399]
    assert wavelengths_angstrom(["zg", "ZTF_g", "lsst_g", "g'", "Ks"])[:4] == [
        4789,
        4789,
        4787,
        4701,
    ]
    assert wavelengths_angstrom(["V", "odd"], {"odd": 9000, "V": 5400}) == [5400, 9000]


@pytest.mark.parametrize(
    ("bands", "given", "message"),
    [
        (["V", "odd"], None, "'odd' is not known.*wavelengths_angstrom"),
        (["R", "r"], None, "too close"),
        (["V"], {"V": 550}, "in angstrom"),
    ],
)
def test_wavelengths_that_cannot_serve(bands, given, message):
    with pytest.raises(InputError, match=message):
        wavelengths_angstrom(bands, given)


def test_real_bands(shared_data):
    q2237 = read_photometry([shared_data / "ogle", shared_data / "q2237-bands"], bands="V,g,r,I")
    assert [np.sum(q2237["band"] == band) for band in "VgrI"] == [595, 203, 253, 179]
    assert len(set(q2237["data_set"].values[q2237["band"] == "V"])) == 3
    files = list(shared_data.glob("other-lenses/he1104*"))
    he1104 = read_photometry(files, bands="B,R,I,J")
    for file in files:
        alone = read_photometry(file)
        nights = he1104.isel(epoch=he1104["band"].values == alone.attrs["bands"][0])
        np.testing.assert_array_equal(nights["mag"], alone["mag"])


@pytest.mark.parametrize(
    ("names", "angstrom"),
    [
        ("F218W HST_F218W wfc3_uvis_f218w", 2185),
        ("F814W f814w WFC3/F814W HST/WFC3_UVIS1.F814W", 8030),
        ("ACS_F814W HST/ACS_WFC.F814W F814W_ACS", 8060),
        ("F850LP hst_f850lp", 9055),
        ("F160W WFC3_IR_F160W", 15369),
        ("NICMOS_F160W", 16078),
        ("F150W2 JWST/NIRCam.F150W2", 16718),
        ("jwst_F410M nircam_f410m", 40830),
        ("VIS Euclid_VIS euclid-vis", 7248),
        ("Y Y_E Euclid/NISP.Y NIR_Y", 10803),
        ("euclid_H H_E", 17681),
        ("c ATLAS_c", 5368),
        ("o atlas-o", 6827),
    ],
)
def test_the_filters_of_hst_jwst_euclid_and_atlas_are_known(names, angstrom):
    assert {wavelengths_angstrom([name])[0] for name in names.split()} == {angstrom}


def test_a_filter_that_two_telescopes_name_alike_needs_its_instrument():
    with pytest.raises(InputError, match="nircam_F410M"):
        wavelengths_angstrom(["F410M"])


def test_beside_vis_the_infrared_bands_are_euclids(tmp_path):
    rows = [f"60000,{band},18,0.01,19,0.01" for band in ("VIS", "Y", "J", "H")]
    (tmp_path / "epoch.csv").write_text("\n".join(["mjd,band,mag_A,err_A,mag_B,err_B", *rows]))
    photometry = read_photometry(tmp_path / "epoch.csv", bands="VIS,Y,J,H")
    assert photometry.attrs["wavelengths_angstrom"] == {"J": 13639, "H": 17681}
