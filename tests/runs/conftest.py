import json
import shutil

import pytest
from processes import Cluster

import purna
from purna.analyses.examples.people import invent, write_frames
from support import SAMPLE_BASIS, run


class Job:
    """A valuation in twelve small parts, with an earlier result for it to replace."""

    ROWS, PARTS = 1_200, 12

    def __init__(self, folder):
        self.census, self.other_census = folder / "census.parquet", folder / "other.parquet"
        write_frames(invent(self.ROWS, 5), str(self.census))
        write_frames(invent(self.ROWS, 6), str(self.other_census))
        self.clean = purna.value(self.census, SAMPLE_BASIS, cash_flows=True)
        self._earlier = folder / "earlier"
        self.earlier = purna.value(self.other_census, SAMPLE_BASIS, out=self._earlier).totals

    def with_earlier_result(self, out):
        return shutil.copytree(self._earlier, out)

    def command(self, out, *options, census=None):
        sizes = ["--part-rows", self.ROWS // self.PARTS, "--set", "valuation.cohort=post"]
        inputs = [census or self.census, "--basis", SAMPLE_BASIS]
        return ["value", *inputs, "--out", out, *sizes, *options]

    def sweep(self, out, *options):
        varied = ["--vary", "discount=0.07,0.08"]
        return ["sweep", self.census, "--basis", SAMPLE_BASIS, "--out", out, *varied, *options]

    @staticmethod
    def totals(out):
        run("verify", out)
        return json.loads((out / "manifest.json").read_text())["totals"]


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    return Job(tmp_path_factory.mktemp("job"))


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """Each test says how many workers it needs, and takes over those of the last."""
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster
