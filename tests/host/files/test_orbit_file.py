import json
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sgp4 import exporter, omm
from sgp4.api import Satrec
from sgp4.propagation import gstime

from bitrush.files.orbit_file import read_orbits
from bitrush_model.errors import InputError
from bitrush_model.satellites.orbits import Place, sighting

# The first moment of GPS week 2422, in UTC.
EPOCH = datetime(1980, 1, 6, tzinfo=UTC) + timedelta(weeks=2422, seconds=-18)
OMM = {
    "OBJECT_NAME": "GPS X (PRN 07)",
    "OBJECT_ID": "2020-001A",
    "EPOCH": EPOCH.strftime("%Y-%m-%dT%H:%M:%S.%f"),
    **{"MEAN_MOTION": 2.0056, "ECCENTRICITY": 0.012, "INCLINATION": 55.0, "RA_OF_ASC_NODE": 100.0},
    **{"ARG_OF_PERICENTER": 40.0, "MEAN_ANOMALY": 70.0, "EPHEMERIS_TYPE": 0, "BSTAR": 0},
    **{"CLASSIFICATION_TYPE": "U", "NORAD_CAT_ID": 12345, "ELEMENT_SET_NO": 1, "REV_AT_EPOCH": 1},
    **{"MEAN_MOTION_DOT": 0, "MEAN_MOTION_DDOT": 0},
}
omm.initialize(RECORD := Satrec(), OMM)
TLE = "\n".join([OMM["OBJECT_NAME"], *exporter.export_tle(RECORD)])
YUMA = f"""******** Week 374 almanac for PRN-07 ********
ID:                         07
Health:                     000
Eccentricity:               0.1200000000E-001
Time of Applicability(s):   0.0000
Orbital Inclination(rad):   {math.radians(55)}
Rate of Right Ascen(r/s):  -0.8E-008
SQRT(A)  (m 1/2):           {(3.986005e14 / (2.0056 * 2 * math.pi / 86400) ** 2) ** (1 / 6)}
Right Ascen at Week(rad):   {math.radians(100) - gstime(RECORD.jdsatepoch + RECORD.jdsatepochF)}
Argument of Perigee(rad):   {math.radians(40)}
Mean Anom(rad):             {math.radians(70)}
Af0(s):                     0.0
Af1(s/s):                   0.0
week:                        374
"""
FORMS = {
    "yuma": YUMA,
    "json": json.dumps([OMM]),
    "csv": ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())),
    "spreadsheet": "; ".join(OMM).lower() + "\n" + "; ".join(map(str, OMM.values())) + "\n;;;",
    "kvn": "CCSDS_OMM_VERS = 2.0\n" + "\n".join(f"{key} = {value}" for key, value in OMM.items()),
    "xml": "<ndm><omm><segment>{}</segment></omm></ndm>".format(
        "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items())
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_form_of_one_orbit_gives_the_tles_direction_and_doppler(tmp_path, form, encoding):
    seen = []
    for text in (TLE, FORMS[form]):
        (path := tmp_path / "orbits").write_text(text, encoding, newline="\r\n")
        ((prn, (orbit,)),) = read_orbits(path).items()
        assert prn == 7 and abs(orbit.age(EPOCH)) < timedelta(seconds=1)
        seen.append(sighting(orbit, Place(48, 11, 500), EPOCH + timedelta(hours=5)))
    assert np.linalg.norm(seen[0].towards - seen[1].towards) < math.radians(0.1)
    assert seen[0].doppler_hz == pytest.approx(seen[1].doppler_hz, abs=5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TLE[:-30], "cut off"),
        (TLE.replace("55.0000", "56.0000"), "checksum"),
        (TLE.partition("\n")[2], "no orbit with a PRN"),
        (YUMA[:400], "not a valid YUMA"),
        (FORMS["json"].replace("INCLINATION", "TILT"), "lacks 'INCLINATION'"),
        ('[["MEAN_MOTION"]]', "not a valid OMM"),
    ],
    ids=range(6),
)
def test_a_damaged_file_is_refused(tmp_path, text, message):
    (path := tmp_path / "orbits").write_text(text)
    with pytest.raises(InputError, match=message):
        read_orbits(path)
