"""Loopback stand-ins for the CDS and JHTDB. They serve exact solutions, and fail on request."""

import io
import json
import tempfile
import threading
import time
import zipfile
from contextlib import contextmanager, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import xarray as xr

from atmosindy import evaluate
from tests import flows

SECRET = "a-secret-0123456789"
WIND = (2.0, 1.5)


@contextmanager
def serving(handler):
    """Set the server's `fault` to a name that the handler knows, and `fault_for` to a day or tile."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.fault, server.fault_for, server.asked, server.polls = None, None, [], 0
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


class _StandIn(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def body(self):
        return self.rfile.read(int(self.headers["Content-Length"]))

    def reply(self, content, status=200, share=1.0):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content[: int(share * len(content))])

    def fault(self, piece):
        return self.server.fault if self.server.fault_for in (None, piece) else None


@cache
def era5_day(day, levels, layout):
    """A day of July 2024, cut from one exact solution."""
    fields = flows.atmosphere(hours=48, step=4.0, levels=levels).isel(
        time=slice(24 * (day - 25), 24 * (day - 24))
    )
    fields["time"] = np.datetime64(f"2024-07-{day}", "ns") + np.arange(24).astype("timedelta64[h]")
    for name, term, unit in (("d", "div", "s**-1"), ("pv", "pv", "K m**2 kg**-1 s**-1")):
        layers = [
            evaluate(fields, term, level=level).reindex_like(fields, method="nearest") for level in levels
        ]
        fields[name] = (fields.u.dims, np.stack(layers, axis=1), {"units": unit})
    fields = fields.rename(omega="w", Phi="z", T="t").astype("f4").isel(latitude=slice(None, None, -1))
    if layout != "older":
        fields = fields.rename(time="valid_time", level="pressure_level")
        fields = fields.assign_coords(number=0, expver=("valid_time", ["0001"] * 24))
    if layout == "incomplete":
        fields = fields.isel(valid_time=slice(20))
    with tempfile.TemporaryDirectory() as folder:
        content = flows.save(fields, Path(folder, "data.nc")).read_bytes()
    if layout == "zip":
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr("data_stream-oper.nc", content)
        return buffer.getvalue()
    return content[:2000] + bytes(len(content) - 2000) if layout == "corrupt" else content


class Cds(_StandIn):
    def do_POST(self):
        request = json.loads(self.body())["inputs"]
        titles = {"licence": "required licences not accepted", "cost": "cost limits exceeded"}
        if self.headers["PRIVATE-TOKEN"] != SECRET:
            return self.reply({"title": f"unknown token {self.headers['PRIVATE-TOKEN']}"}, 401)
        if (fault := self.fault(request["day"][0])) in titles:
            return self.reply({"title": titles[fault]}, 403)
        if fault == "rate":
            return self.reply({"title": "slow down"}, 429)
        self.server.asked.append(request)
        job = f"{self.server.url}/retrieve/v1/jobs/{len(self.server.asked) - 1}"
        return self.reply({"status": "accepted", "links": [{"rel": "monitor", "href": job}]}, 201)

    def do_GET(self):
        parts = urlsplit(self.path).path.strip("/").split("/")
        if self.server.fault == "down":
            return self.reply({"title": "maintenance"}, 503)
        if parts[2] != "jobs":
            return self.reply({"messages": []})
        if self.server.fault == "expired" and parts[3:] == ["0", "results"]:
            return self.reply({"title": "results expired"}, 404)
        request, job = self.server.asked[int(parts[3])], f"{self.server.url}/retrieve/v1/jobs/{parts[3]}"
        fault = self.fault(request["day"][0])
        # A full queue accepts the request, and then rejects its job. A crowded one soon has room.
        rejected = fault == "full" or (fault == "crowded" and int(parts[3]) < 2)
        if rejected and parts[4:] == ["results"]:
            return self.reply({"title": "Number of API queued requests is temporarily limited"}, 400)
        if len(parts) == 4:
            self.server.polls += 1
            status = "accepted" if fault == "queue" or self.server.polls == 1 else "successful"
            status = "rejected" if rejected else status
            links = [{"rel": "self", "href": job}, {"rel": "results", "href": f"{job}/results"}]
            return self.reply({"jobID": parts[3], "status": status, "links": links})
        layout = fault if fault in ("older", "zip", "corrupt", "incomplete") else None
        content = era5_day(int(request["day"][0]), tuple(map(float, request["pressure_level"])), layout)
        if parts[4] == "results":
            asset = {"href": f"{job}/data.nc", "file:size": len(content), "type": "application/netcdf"}
            return self.reply({"asset": {"value": asset}})
        return self.reply(content, share=0.5 if fault == "truncated" else 1)

    do_HEAD = do_GET


def boundary_layer(t, x, y):
    """Temperature and gusts that a steady wind carries along."""
    carried = [
        flows.random_waves(seed)(0, (y - WIND[1] * t) / 15, (x - WIND[0] * t) / 15) for seed in range(3)
    ]
    return carried[0] - 0.44, np.stack([WIND[0] + carried[1], WIND[1] + carried[2], 0 * carried[0]], axis=-1)


class Jhtdb(_StandIn):
    def do_POST(self):
        query, points = dict(parse_qsl(urlsplit(self.path).query)), np.loadtxt(io.BytesIO(self.body()))
        self.server.asked.append(query)
        fault = self.fault(tuple(points[0, :2]))
        if query["authToken"] != SECRET:
            return self.reply({"description": [f"Invalid identification token {query['authToken']}"]}, 400)
        if fault == "limit":
            return self.reply({"description": "too many points"}, 400)
        if fault == "down" or (fault == "flaky" and len(self.server.asked) % 2):
            return self.reply({"description": f"failure in {self.path}"}, 503)
        times = np.arange(0, float(query["timepoint_end"]) + 1e-6, float(query["delta_t"]))[:, None]
        theta, wind = boundary_layer(times, points[:, 0], points[:, 1])
        rows = theta.reshape(-1, 1) if query["var"] == "temperature" else wind.reshape(-1, 3)
        rows[0] = -999.9 if fault == "holes" else rows[0]
        content = b"<html>" if fault == "corrupt" else rows[: -1 if fault == "short" else None].tolist()
        return self.reply(content, share=0.5 if fault == "truncated" else 1)


class Bucket(_StandIn):
    """Serves `server.root`. A fault strikes each chunk whose path holds `fault_for`, `server.times` times."""

    def do_HEAD(self):
        self.send_response(403)
        self.send_header("x-amz-bucket-region", "af-south-1")
        self.end_headers()

    def do_GET(self):
        path = urlsplit(self.path).path
        file, self.server.asked = self.server.root / path.lstrip("/"), [*self.server.asked, path]
        struck = self.server.fault_for and self.server.fault_for in path and path[-1].isdigit()
        fault = self.server.fault if struck and self.server.asked.count(path) <= self.server.times else None
        if isinstance(fault, int) or not file.is_file():
            return self.reply(b"no", fault or getattr(self.server, "absent", 404))
        if fault == "slow":
            time.sleep(1)
        with suppress(ConnectionError):
            return self.reply(file.read_bytes(), share=0.5 if fault == "truncated" else 1)


def write_store(path, layout, fields=None, **options):
    """A flow, by default an exact one, under WeatherBench 2's names, axis order and chunks, or ARCO's."""
    names = {"u": "u_component_of_wind", "v": "v_component_of_wind", "omega": "vertical_velocity"}
    names |= {"Phi": "geopotential", "T": "temperature"}
    fields = flows.atmosphere(**options) if fields is None else fields
    fields = fields.rename({name: names[name] for name in fields}).astype("f4")
    fields["10m_u_component_of_wind"] = fields.u_component_of_wind.isel(level=0, drop=True) / 4
    fields["geopotential_at_surface"] = 0 * fields.geopotential.isel(level=0, time=0, drop=True)
    if layout == "weatherbench":
        fields["divergence"], fields["vorticity"] = flows.without_metric_terms(
            fields.u_component_of_wind, fields.v_component_of_wind
        )
        fields["potential_vorticity"] = np.nan * fields.temperature.drop_attrs(deep=False)
        fields["surface_pressure"] = xr.full_like(fields["10m_u_component_of_wind"], 1e5).assign_attrs(
            units="Pa"
        )
        fields = fields.transpose("time", "level", "longitude", "latitude").assign_coords(
            level=fields.level.values.astype(int)
        )
        fields = fields.chunk(time=8)
    else:
        hours = fields.time.values[0] + np.arange(-48, 96).astype("timedelta64[h]")
        fields.attrs = {
            "valid_time_start": "2020-01-01",
            "valid_time_stop": "2019-12-31",
            "valid_time_stop_era5t": "2020-01-01",
        }
        fields = fields.reindex(time=hours).isel(latitude=slice(None, None, -1)).chunk(time=1)
        fields.level.attrs["units"] = "Hectopascal(hPa)"
    fields.to_zarr(path, zarr_format=2, consolidated=True, write_empty_chunks=False)
