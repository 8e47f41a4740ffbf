"""OpenStreetMap's ways, as they are downloaded."""

import pickle

import geopandas as gpd
import numpy as np
import pyrosm
import pytest
import shapely
from shapely import LineString

from gwrkit.distances import NetworkDistance, RoadNetwork, TravelTime
from gwrkit.plotting import NetworkDisplay
from road_graphs import some_nodes, vertex_graph

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(outside the main network|nearest road is an island)"
)
FINLAND = 3067
ENDS = np.array([[500_000.0, 0], [501_000, 0]])


@pytest.fixture(scope="module", params=["helsinki_pbf", "test_pbf"])
def extract(request):
    path = pyrosm.get_data(request.param)
    return path, pyrosm.OSM(path).get_network("all").to_crs(FINLAND)


def test_all_ways_against_networkx(extract):
    ways = extract[1]
    oneway = (ways["oneway"] == "yes").to_numpy(dtype=int, na_value=0)
    nodes, expected = some_nodes(vertex_graph(ways.geometry.to_numpy(), 1.0, oneway), 40)
    distance = NetworkDistance(RoadNetwork.from_lines(ways, oneway=oneway))
    np.testing.assert_allclose(distance.pairwise(nodes, nodes), expected, 1e-6)


def test_driving_against_networkx(extract):
    usual = {"motorway": 100, "motorway_link": 60, "primary": 50, "primary_link": 40}
    usual |= {"secondary": 50, "tertiary": 40, "tertiary_link": 30, "unclassified": 40}
    usual |= {"residential": 30, "service": 20, "living_street": 10}
    ways = extract[1].assign(vehicle=extract[1]["tags"].str.extract('"vehicle": ?"(.*?)"'))
    access = ways.reindex(columns=["motorcar", "motor_vehicle", "vehicle", "access"])
    access = access.astype(object).bfill(axis=1)["motorcar"]
    roads = ways[ways["highway"].isin(usual) & ~access.isin(["no", "private"])]
    speeds = roads["maxspeed"].astype(float).fillna(roads["highway"].map(usual)).to_numpy() / 3.6
    oneway = (roads["oneway"] == "yes").to_numpy(dtype=int, na_value=0)
    nodes, expected = some_nodes(vertex_graph(roads.geometry.to_numpy(), 1 / speeds, oneway), 60)
    off_ground = (
        roads["tunnel"].notna()
        | roads["bridge"].notna()
        | roads["highway"].str.startswith("motorway")
    )
    on_ground = ~shapely.dwithin(shapely.points(nodes), roads[off_ground].union_all(), 1e-3)
    network = RoadNetwork.from_osm(extract[1])
    found = TravelTime(network).pairwise(nodes[on_ground], nodes[on_ground])
    np.testing.assert_allclose(found, expected[on_ground][:, on_ground], 1e-6)
    assert sum(network.summary().left_out.values()) == len(ways) - len(roads)
    assert "highway=footway" in repr(pickle.loads(pickle.dumps(network)).summary())


@pytest.mark.parametrize("mode", ["drive", "walk", "bike"])
def test_every_reader_and_crs_gives_one_network(extract, mode):
    path, ways = extract
    places = shapely.get_coordinates(ways[ways["highway"] == "residential"].centroid)[::5]
    places = gpd.GeoSeries.from_xy(*places.T, crs=FINLAND)

    def times(table):
        own = shapely.get_coordinates(places.to_crs(table.crs))
        return TravelTime(RoadNetwork.from_osm(table, mode)).pairwise(own, own)

    expected = times(ways)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(times(ways.to_crs(3857)), expected, 1e-3)
    # GDAL keeps a few ways that pyrosm drops, and the reverse.
    by_gdal = times(gpd.read_file(path, layer="lines"))
    assert np.mean(np.isclose(by_gdal, expected, 1e-2)) > 0.8


def test_buildings_join_roads_that_can_be_entered():
    osm = pyrosm.OSM(pyrosm.get_data("helsinki_pbf"))
    ways, buildings = osm.get_network("all").to_crs(FINLAND), osm.get_buildings()
    entries = NetworkDisplay.from_network(RoadNetwork.from_osm(ways), buildings).entries
    on_ground = ways[ways["tunnel"].isna() & ways["bridge"].isna()].union_all()
    assert shapely.dwithin(shapely.points(entries), on_ground, 1e-6).all()


def one_way(mode="drive", **tags):
    """Return the km/h along and against a way of 1 km. A very long road joins its ends too."""
    detour = LineString([ENDS[0], (500_500, 1e5), ENDS[1]])
    tags = {"highway": "residential"} | tags
    columns = {key: [value, None] for key, value in tags.items()}
    columns["highway"][1] = "residential"
    ways = gpd.GeoDataFrame(columns, geometry=[LineString(ENDS), detour], crs=FINLAND)
    seconds = TravelTime(RoadNetwork.from_osm(ways, mode)).pairwise(ENDS, ENDS)
    return [0 if time > 2000 else round(3600 / time, 1) for time in (seconds[0, 1], seconds[1, 0])]


@pytest.mark.parametrize(
    ("maxspeed", "speed"),
    [
        ("40", 40), (40.0, 40), ("20 mph", 32.2), ("30;50", 40), ("FI:urban", 50),
        ("DE:zone:20", 20), ("walk", 6), ("none", 130), (["30", "50"], 40), ("['30', '50']", 40),
        (None, 30), (np.nan, 30), ("signals", 30), (0, 30),
    ],
)  # fmt: skip
def test_speed_limits(maxspeed, speed):
    assert one_way(maxspeed=maxspeed) == [speed, speed]


@pytest.mark.parametrize(
    ("tags", "drive", "bike", "walk"),
    [
        ({"oneway": "yes"}, [30, 0], [15, 0], [5, 5]),
        ({"oneway": True}, [30, 0], [15, 0], [5, 5]),
        ({"oneway": "-1"}, [0, 30], [0, 15], [5, 5]),
        ({"oneway": "no"}, [30, 30], [15, 15], [5, 5]),
        ({"oneway": "reversible"}, [30, 30], [15, 15], [5, 5]),
        ({"oneway": "yes", "oneway:bicycle": "no"}, [30, 0], [15, 15], [5, 5]),
        ({"junction": "roundabout"}, [30, 0], [15, 0], [5, 5]),
        ({"tags": '{"junction": "roundabout"}'}, [30, 0], [15, 0], [5, 5]),
        ({"other_tags": '"oneway"=>"yes","maxspeed"=>"60"'}, [60, 0], [15, 0], [5, 5]),
        ({"highway": "motorway"}, [100, 0], [0, 0], [0, 0]),
        ({"highway": "footway"}, [0, 0], [0, 0], [5, 5]),
        ({"highway": "footway", "bicycle": "yes"}, [0, 0], [15, 15], [5, 5]),
        ({"highway": ["residential", "tertiary"]}, [35, 35], [15, 15], [5, 5]),
        ({"highway": "construction"}, [0, 0], [0, 0], [0, 0]),
        ({"access": "private"}, [0, 0], [0, 0], [0, 0]),
        ({"access": "no", "foot": "yes"}, [0, 0], [0, 0], [5, 5]),
        ({"access": "destination", "motor_vehicle": "no"}, [0, 0], [15, 15], [5, 5]),
    ],
)
def test_direction_class_and_access(tags, drive, bike, walk):
    assert [one_way(mode, **tags) for mode in ("drive", "bike", "walk")] == [drive, bike, walk]


def test_values_that_cannot_be_read_are_named():
    with pytest.warns(UserWarning, match=r"maxspeed of 1 way \(row 0\).*'fast'"):
        assert one_way(maxspeed="fast") == [30, 30]
    with pytest.warns(UserWarning, match="oneway of 1 way.*'sometimes'"):
        assert one_way(oneway="sometimes") == [30, 30]


def test_geofabrik_shapefiles_rings_and_own_speeds():
    square = shapely.box(*ENDS[0], 500_100, 100)
    tags = {"fclass": ["primary", "bus_stop"], "oneway": "T", "maxspeed": 0, "tunnel": "F"}
    ways = gpd.GeoDataFrame(tags, geometry=[square, square.centroid], crs=FINLAND)
    network = RoadNetwork.from_osm(ways, speeds={"primary": 36})
    corners = shapely.get_coordinates(square)[:2]
    assert TravelTime(network).pairwise(corners, corners).tolist() == [[0, 30], [10, 0]]
    assert network.summary().left_out == {"not a line": 1}
    assert "1 way left out" in repr(network)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (lambda ways: ways, {"mode": "fly"}, "mode must be one of"),
        (lambda ways: ways, {"speeds": {"primary": 0}}, "speeds must be"),
        (lambda ways: (ways, ways), {}, "GeoDataFrame of ways, not a tuple"),
        (lambda ways: ways.drop(columns="highway"), {}, "no highway tag"),
        (lambda ways: ways.assign(highway="steps"), {}, "None of the 1 way.*highway=steps"),
        (lambda ways: ways[:0], {}, "None of the 0 ways"),
    ],
)
def test_bad_tables(change, settings, message):
    ways = gpd.GeoDataFrame({"highway": ["primary"]}, geometry=[LineString(ENDS)], crs=FINLAND)
    with pytest.raises(ValueError, match=message):
        RoadNetwork.from_osm(change(ways), **settings)
