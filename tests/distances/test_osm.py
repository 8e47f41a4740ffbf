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


@pytest.mark.parametrize(
    ("tags", "drive", "bike", "walk"),
    [
        ({"motorroad": "yes"}, 30, 0, 0),
        ({"motorroad": "no"}, 30, 15, 5),
        ({"motorroad": "yes", "access": "yes", "vehicle": "yes"}, 30, 0, 0),
        ({"motorroad": "yes", "bicycle": "yes"}, 30, 15, 0),
        ({"other_tags": '"name"=>"\\"A\\"","motorroad"=>"yes"'}, 30, 0, 0),
        ({"all_tags": '"foot"=>"use_sidepath"'}, 30, 15, 0),
        ({"tags": "{'bicycle': 'use_sidepath'}"}, 30, 0, 5),
        ({"bicycle": "use_sidepath"}, 30, 0, 5),
        ({"bicycle": "optional_sidepath"}, 30, 15, 5),
        ({"bicycle": "discouraged"}, 30, 15, 5),
        ({"bicycle": "dismount"}, 30, 5, 5),
        ({"highway": "steps", "bicycle": "dismount"}, 0, 5, 5),
        ({"highway": "footway", "bicycle": "destination"}, 0, 15, 5),
        ({"highway": "footway", "access": "yes"}, 0, 0, 5),
        ({"highway": "track", "motor_vehicle": "destination"}, 15, 15, 5),
        ({"vehicle": "delivery"}, 0, 0, 5),
        ({"access": "customers"}, 30, 15, 5),
        ({"access": "private", "foot": "unknown"}, 0, 0, 0),
        ({"motor_vehicle": "agricultural;forestry"}, 0, 15, 5),
        ({"motor_vehicle": "agricultural;destination"}, 30, 15, 5),
        ({"motor_vehi": "no"}, 0, 15, 5),
        ({"MOTOR_VEHI": "no"}, 0, 15, 5),
        # Merged edges
        ({"highway": ["residential", "steps"]}, 0, 0, 5),
        ({"highway": "residential;steps"}, 0, 0, 5),
        ({"highway": ["residential", "construction"]}, 0, 0, 0),
        ({"highway": ["residential", "footway"], "bicycle": "yes"}, 0, 15, 5),
        ({"highway": "footway", "bicycle": ["yes", "no"]}, 0, 0, 5),
        ({"motor_vehicle": ["agricultural", "destination"]}, 0, 15, 5),
        ({"motor_vehicle": "['agricultural;destination', 'yes']"}, 30, 15, 5),
        ({"access": ["no", "yes"], "foot": "yes"}, 0, 0, 5),
        ({"access": "yes", "foot": ["no", "yes"]}, 30, 15, 0),
        ({"motorroad": ["no", "yes"]}, 30, 0, 0),
        ({"bicycle": ["dismount", "yes"]}, 30, 10, 5),
        ({"maxspeed": "['30;50', '70']"}, 50, 15, 5),
        ({"maxspeed": "None", "access": "<NA>"}, 30, 15, 5),
        ({"oneway": ["yes", "-1"]}, 0, 0, 5),
    ],
)
def test_who_may_pass(tags, drive, bike, walk):
    found = [one_way(mode, **tags) for mode in ("drive", "bike", "walk")]
    assert found == [[drive] * 2, [bike] * 2, [walk] * 2]


@pytest.mark.parametrize(
    "access",
    [
        ["yes", "private"], ("private", "yes"), np.array(["yes", "private"]), "yes;private",
        "['yes', 'private']", '["yes","private"]', "['yes' 'private']", "(2:yes,private)",
    ],
)  # fmt: skip
def test_a_list_in_any_form(access):
    assert one_way(access=access) == [0, 0]


@pytest.mark.parametrize(
    ("mode", "tags", "speeds"),
    [
        ("drive", {"oneway": [True, False]}, [30, 0]),
        ("drive", {"oneway": "[False, True]"}, [30, 0]),
        ("drive", {"oneway": "no;-1"}, [0, 30]),
        ("bike", {"oneway": "yes", "oneway_bic": "no"}, [15, 15]),
        ("bike", {"oneway": "yes", "oneway_bicycle": "no"}, [15, 15]),
        ("bike", {"oneway": "yes", "oneway:bicycle": ["no", "yes"]}, [15, 0]),
        ("bike", {"oneway": "yes", "cycleway_l": "opposite_lane"}, [15, 15]),
        ("bike", {"oneway": "yes", "cycleway": ["opposite", "lane"]}, [15, 0]),
        ("bike", {"oneway": "yes", "bicycle": "dismount"}, [5, 5]),
        ("bike", {"oneway": "yes", "bicycle": ["dismount", "yes"]}, [10, 0]),
        ("bike", {"other_tags": '"oneway"=>"yes","oneway:bicycle"=>"no"'}, [15, 15]),
        ("walk", {"oneway_foo": "yes"}, [5, 0]),
    ],
)
def test_directions_of_merged_edges_and_short_names(mode, tags, speeds):
    assert one_way(mode, **tags) == speeds


def test_tags_that_a_shapefile_cut_off(tmp_path):
    tags = f'"maxspeed"=>"36","note"=>"{"x" * 300}","oneway"=>"yes"'
    columns = {"highway": ["primary"], "other_tags": tags}
    ways = gpd.GeoDataFrame(columns, geometry=[LineString(ENDS)], crs=FINLAND)
    with pytest.warns(RuntimeWarning, match="truncated"):
        ways.to_file(tmp_path / "ways.shp")
    with pytest.warns(UserWarning, match=r"tags of 1 way \(row 0\) are cut off"):
        network = RoadNetwork.from_osm(gpd.read_file(tmp_path / "ways.shp"))
    assert TravelTime(network).pairwise(ENDS, ENDS)[0, 1] == pytest.approx(100)


@pytest.mark.parametrize(
    ("fclass", "mode", "speeds", "seconds"),
    [
        ("track_grade1", "walk", None, 720),
        ("track_grade5", "bike", None, 240),
        ("track_grade2", "drive", {"track": 20}, 180),
        ("track_grade2", "drive", {"track": 20, "track_grade2": 40}, 90),
        ("unknown", "drive", None, 120),
    ],
)
def test_geofabrik_classes(fclass, mode, speeds, seconds):
    columns = {"fclass": [fclass], "oneway": "B"}
    ways = gpd.GeoDataFrame(columns, geometry=[LineString(ENDS)], crs=FINLAND)
    times = TravelTime(RoadNetwork.from_osm(ways, mode, speeds=speeds)).pairwise(ENDS, ENDS)
    np.testing.assert_allclose(times, [[0, seconds], [seconds, 0]])


def test_an_unknown_access_value_is_counted():
    columns = {"highway": ["primary"], "access": "tuesdays"}
    ways = gpd.GeoDataFrame(columns, geometry=[LineString(ENDS)], crs=FINLAND)
    assert "'access=tuesdays'" in repr(RoadNetwork.from_osm(ways).summary())


def test_the_points_of_an_extract_lead_to_its_lines():
    path = pyrosm.get_data("test_pbf")
    with pytest.warns(UserWarning, match="More than one layer"):
        points = gpd.read_file(path)
    for build in (RoadNetwork.from_osm, RoadNetwork.from_lines):
        with pytest.raises(ValueError, match='layer="lines"'):
            build(points)
    ways = gpd.read_file(path, layer="lines").to_crs(FINLAND)
    banned = ways["other_tags"].str.contains('"foot"=>"no"|"access"=>"(?:no|private)"', na=False)
    closed = ways["highway"].isin(["motorway", "motorway_link", "construction"]) | banned
    paths = ways[ways["highway"].notna() & ~closed]
    nodes, expected = some_nodes(vertex_graph(paths.geometry.to_numpy(), 1.0, 0), 30)
    off_ground = paths[paths["other_tags"].str.contains('"bridge"|"tunnel"', na=False)].union_all()
    kept = ~shapely.dwithin(shapely.points(nodes), off_ground, 1e-3)
    found = NetworkDistance(RoadNetwork.from_osm(ways, "walk")).pairwise(nodes[kept], nodes[kept])
    np.testing.assert_allclose(found, expected[kept][:, kept], 1e-6)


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
