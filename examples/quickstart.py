"""Study Georgia's counties, fit the four estimators to them, and then to a city with a river."""

import libpysal
import pandas as pd

from gwrkit import GWR, PSDMGWR, AutoGWR, FlexibleBandwidthGWR, MixedGWR
from gwrkit.datasets import make_river_city
from gwrkit.distances import BestOf, NetworkDistance
from gwrkit.selection import compare_models

counties = pd.read_csv(libpysal.examples.get_path("GData_utm.csv"))
X, y = counties[["PctRural", "PctPov", "PctBlack", "X", "Y"]], counties["PctBach"]
models = [
    GWR(coords=["X", "Y"]),
    MixedGWR(coords=["X", "Y"], global_terms=["PctPov"]),
    FlexibleBandwidthGWR(coords=["X", "Y"]),
    PSDMGWR(coords=["X", "Y"], distance=BestOf(["euclidean", "manhattan"])),
]
print("Georgia: the share of people with a degree\n")
print(AutoGWR(coords=["X", "Y"]).fit(X, y).findings_, end="\n\n")
print(compare_models([model.fit(X, y) for model in models]))

# Here the distance matters: one effect follows the roads, and the other crosses the river.
city = make_river_city(random_state=0, as_frame=True)
either = BestOf(["euclidean", NetworkDistance(city.network)])
models = [
    GWR(coords=city.coords),
    FlexibleBandwidthGWR(coords=city.coords),
    PSDMGWR(coords=city.coords, distance=either),
]
print("\n\nThe river city: each term chooses between straight lines and roads\n")
print(compare_models([model.fit(city.X, city.y) for model in models]))
print()
print(models[-1].results_.summary().tables["weights"])
