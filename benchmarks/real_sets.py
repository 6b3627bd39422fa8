"""Real data sets: those in Debian's R packages, or a folder of CSV files.

A file has the columns u and v (projected), the response y, and then the predictors.
"""

import io
import subprocess
from pathlib import Path

import numpy as np

# R code that leaves the columns in `d`. It needs r-cran-spdata and r-cran-gstat.
IN_R = {
    "baltimore": "data(baltimore); d <- with(baltimore, cbind(X, Y, log(PRICE), log(SQFT), AGE, "
    "NBATH, log(LOTSZ)))",
    "boston": "data(boston); d <- with(boston.c, cbind(boston.utm, log(CMEDV), RM, log(LSTAT), "
    "NOX, log(CRIM)))",
    "athens": "data(properties); d <- with(properties, cbind(t(sapply(geometry, unclass)), "
    "log(price), log(size), age, dist_metro))",
    "columbus": "data(columbus); d <- with(columbus, cbind(X, Y, CRIME, INC, HOVAL))",
    "jura": "data(jura); d <- with(rbind(prediction.dat, validation.dat), cbind(Xloc, Yloc, "
    "log(Cd), log(Ni), log(Zn), log(Pb)))",
    "new york": "data(nydata); d <- with(nydata, cbind(X, Y, Z, PEXPOSURE, PCTAGE65P, PCTOWNHOME))",
    "oxford": "data(oxford); d <- with(oxford, cbind(XCOORD, YCOORD, MG1, ELEV, OM1, PH1))",
    "turnout": "data(elect80); d <- with(as.data.frame(elect80), cbind(long * cos(0.66), lat, "
    "pc_turnout, pc_college, pc_homeownership, log(pc_income)))",
}


def _split(table):
    return table[:, :2], table[:, 3:], table[:, 2]


def from_r(name):
    script = f"library(sp); library(spData); library(gstat); {IN_R[name]}; write.csv(d)"
    said = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    rows = [line.partition(",")[2] for line in said.stdout.splitlines()[1:]]
    return _split(np.loadtxt(io.StringIO("\n".join(rows)), delimiter=","))


def real_sets(folder=None):
    """Each set's name, and its coordinates, predictors and response."""
    if folder is None:
        return {name: from_r(name) for name in IN_R}
    paths = sorted(Path(folder).glob("*.csv"))
    return {path.stem: _split(np.loadtxt(path, delimiter=",", skiprows=1)) for path in paths}
