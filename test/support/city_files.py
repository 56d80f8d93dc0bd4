"""Writes small cities in the formats that people download."""

import json
import struct
from xml.sax.saxutils import quoteattr

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely
from support.cities import COURTYARD, ELL, SLAB, feature, in_degrees, write_features


def places(line_enu_m):
    corners = shapely.get_coordinates(in_degrees(line_enu_m)).round(7).tolist()
    return [{"lat": lat, "lon": lon} for lon, lat in corners]


def osm_element(number, shape_enu_m, tags):
    """A node, a way or a relation as Overpass's `out geom` gives it in JSON."""
    element = {"id": number, "tags": tags}
    if shape_enu_m.geom_type == "Point":
        return {"type": "node", **element, **places(shape_enu_m)[0]}
    lines = shapely.get_rings(shape_enu_m).tolist() or [shape_enu_m]
    if len(lines) == 1:
        return {"type": "way", **element, "geometry": places(lines[0])}
    members = [
        {"type": "way", "ref": 100 * number + n, "role": role, "geometry": places(line)}
        for n, (line, role) in enumerate(zip(lines, ("outer", "inner"), strict=True))
    ]
    element["tags"] = {"type": "multipolygon", **tags}
    return {"type": "relation", **element, "members": members}


def osm_hamlet():
    return [
        osm_element(1, ELL, {"building": "yes", "height": "30", "name": "Töölö"}),
        osm_element(2, COURTYARD, {"building": "yes", "height": "18.5"}),
        osm_element(3, SLAB, {"building": "yes", "building:levels": "4"}),
    ]


def recursed(elements):
    """The same elements as `out body; >; out skel` gives them: bare ways and nodes come last."""
    elements, ids, bare = json.loads(json.dumps(elements)), {}, []
    for element in elements:
        for way in [element, *element.get("members", [])]:
            if corners := way.pop("geometry", None):
                refs = [ids.setdefault((c["lat"], c["lon"]), 1000 + len(ids)) for c in corners]
                bare.append({"type": "way", "id": way.get("ref", element["id"]), "nodes": refs})
                way.update({"nodes": refs} if way is element else {})
    nodes = [{"type": "node", "id": n, "lat": lat, "lon": lon} for (lat, lon), n in ids.items()]
    return [*elements, *bare, *nodes]


def osm_xml(elements, tail="", root="osm"):
    return f'<{root} version="0.6">\n{osm_lines(elements)}\n{tail}</{root}>\n'


def osm_lines(elements):
    def tag(name, fields, inner=""):
        plain = {key: one for key, one in fields.items() if not isinstance(one, list | dict)}
        pairs = " ".join(f"{key}={quoteattr(str(one))}" for key, one in plain.items())
        inner += "".join(tag("nd", {"ref": ref}) for ref in fields.get("nodes", []))
        inner += "".join(tag("nd", corner) for corner in fields.get("geometry", []))
        inner += "".join(tag("member", member) for member in fields.get("members", []))
        inner += "".join(tag("tag", {"k": k, "v": v}) for k, v in fields.get("tags", {}).items())
        return f"<{name} {pairs}>{inner}</{name}>"

    return "\n".join(tag(element["type"], element) for element in elements)


def write_layer(path, wkb, rows, crs="EPSG:4326", **options):
    keys = list(dict.fromkeys(key for row in rows for key in row))
    columns = [np.array([row.get(key) for row in rows]) for key in keys]
    options.setdefault("geometry_type", "Unknown")
    pyogrio.raw.write(path, np.array(wkb, dtype=object), columns, keys, crs=crs, **options)
    return path


def write_parquet(path, geometry, columns, **description):
    column = {"encoding": "WKB", "geometry_types": [], **description}
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}}
    table = pa.table({"geometry": geometry, **columns}, metadata={"geo": json.dumps(geo)})
    pq.write_table(table, path, compression="zstd")
    return path


def wkb_of(*shapes_enu_m):
    return [in_degrees(shape).wkb for shape in shapes_enu_m]


def box_faces(west, south, east, north, low, top):
    ring = [(west, south), (east, south), (east, north), (west, north)]
    floor, roof = ([(*corner, level) for corner in ring] for level in (low, top))
    return [floor, roof, *([floor[i - 1], floor[i], roof[i], roof[i - 1]] for i in range(4))]


def tin_wkb(faces):
    triangles = [(a, p, q, a) for a, b, c, d in faces for p, q in ((b, c), (c, d))]
    records = (struct.pack("<BIII12d", 1, 1017, 1, 4, *np.ravel(one)) for one in triangles)
    return struct.pack("<BII", 1, 1016, len(triangles)) + b"".join(records)


def write_tagged(path, things):
    """Write (shape, tags) pairs in the format that the path's ending names."""
    elements = [osm_element(number, *thing) for number, thing in enumerate(things, 1)]
    wkb, rows = wkb_of(*(shape for shape, _ in things)), [tags for _, tags in things]
    if path.suffix == ".geojson":
        write_features(path, *(feature(shape, **tags) for shape, tags in things))
    elif path.suffix == ".json":
        path.write_text(json.dumps({"elements": elements}))
    elif path.suffix == ".osm":
        path.write_text(osm_xml(recursed(elements)))
    elif path.suffix == ".parquet":
        tags = pa.array([list(row.items()) for row in rows], pa.map_(pa.string(), pa.string()))
        write_parquet(path, wkb, {"tags": tags})
    else:
        write_layer(path, wkb, rows)
    return path
