"""The picture's two views of the sky."""

from typing import Any

import healpy
import numpy as np
from astropy import units
from astropy.wcs import WCS
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from gwnu.io.notices.wording import host_mark
from gwnu.model.events import containment_factor
from gwnu.model.result import Analysis, Result, ScoredNeutrino
from gwnu.model.skymap import MAX_ORDER, Floats, SkyMap
from gwnu.report.labels import label_around, label_points

GW, JOINT, COINCIDENT, OTHER = "#2b6cb0", "#d9480f", "#111111", "#8a9099"
HOST = "#2f7d32"
_ZOOM_PIXELS = 400
_SHAPES = "osD^vP"


def mark(result: Result, detector: str, alone: str = "x") -> dict[str, Any]:
    """How a neutrino is drawn: with several detectors, each has a shape."""
    names = [each.name for each in result.detectors]
    if len(names) < 2:
        return {"marker": alone}
    return {"marker": _SHAPES[names.index(detector) % len(_SHAPES)], "fillstyle": "none"}


def _levels(skymap: SkyMap, ra_deg: Floats, dec_deg: Floats) -> Floats:
    finest = healpy.ang2pix(1 << MAX_ORDER, ra_deg, dec_deg, nest=True, lonlat=True)
    return skymap.credible_levels()[skymap.row_of(finest)]


def _regions(axes: Any, x: Floats, y: Floats, levels: Floats, colour: str, alpha: float) -> None:
    for level in (0.9, 0.5):
        if levels.min() < level:
            axes.contourf(x, y, levels, [-1, level], colors=[colour], alpha=alpha)
            axes.contour(x, y, levels, [level], colors=[colour], linewidths=0.9)


def _circle(neutrino: ScoredNeutrino) -> tuple[Floats, Floats]:
    """Its 90% region, as right ascensions and declinations in degrees."""
    radius = min(np.radians(neutrino.sigma_deg) * containment_factor(0.9), 3)
    turn, dec = np.linspace(0, 2 * np.pi, 181), np.radians(neutrino.dec_deg)
    up, out = np.sin(radius) * np.cos(turn), np.cos(radius)
    x, z = out * np.cos(dec) - up * np.sin(dec), out * np.sin(dec) + up * np.cos(dec)
    ra_deg = neutrino.ra_deg + np.degrees(np.arctan2(np.sin(radius) * np.sin(turn), x))
    return ra_deg % 360, np.degrees(np.arcsin(z.clip(-1, 1)))


def all_sky(figure: Figure, place: SubplotSpec, analysis: Analysis) -> None:
    axes: Any = figure.add_subplot(place, projection="mollweide")
    ra, dec = np.meshgrid(np.linspace(0, 360, 961), np.linspace(-90, 90, 481))
    _regions(
        axes, np.radians(180 - ra), np.radians(dec), _levels(analysis.gw_map, ra, dec), GW, 0.25
    )
    points, colours = [], []
    for neutrino in analysis.result.neutrinos:
        colours.append(colour := COINCIDENT if neutrino.coincident else OTHER)
        ring_ra, ring_dec = _circle(neutrino)
        ring_ra[1:][np.abs(np.diff(ring_ra)) > 180] = np.nan  # lift the pen at the map's edge
        axes.plot(np.radians(180 - ring_ra), np.radians(ring_dec), color=colour, linewidth=0.7)
        at = np.radians([180 - neutrino.ra_deg % 360, neutrino.dec_deg])
        axes.plot(*at, color=colour, clip_on=False, **mark(analysis.result, neutrino.detector))
        points.append(at)
    label_points(axes, points, map(str, range(1, len(points) + 1)), colours)
    hours = np.arange(4, 24, 4)
    axes.set_xticks(np.radians(180 - 15 * hours), [f"{15 * hour}°" for hour in hours])
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.tick_params(labelsize=9, labelcolor="#555")
    axes.grid(alpha=0.35)
    handles = _legend(analysis.result)
    axes.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.02), ncols=5, frameon=False,
        columnspacing=1.2, handletextpad=0.4,
    )  # fmt: skip


def _legend(result: Result) -> list[Line2D]:
    area = f"GW 50% and 90% ({result.gw_area_90_deg2:,.0f} deg²)"
    names = [each.name for each in result.detectors] if len(result.detectors) > 1 else []
    return [
        Line2D([], [], color=GW, label=area),
        *(
            Line2D([], [], color=colour, marker="." if names else "x", linestyle="", label=label)
            for colour, label in ((COINCIDENT, "coincident neutrino"), (OTHER, "other neutrino"))
        ),
        *(
            Line2D([], [], color=COINCIDENT, linestyle="", label=n, **mark(result, n))
            for n in names
        ),
    ]


def zoom(figure: Figure, place: SubplotSpec, analysis: Analysis) -> None:
    """On the joint region if a neutrino is coincident, and otherwise on the GW's peak."""
    result = analysis.result
    joint = result.localisation if any(n.coincident for n in result.neutrinos) else None
    if joint:
        centre, half_deg = (joint.ra_deg, joint.dec_deg), 2.5 * joint.radius_90_deg
    else:
        peak = analysis.gw_map.density_per_sr.argmax()
        nside, index = 1 << analysis.gw_map.order[peak], analysis.gw_map.index[peak]
        centre = healpy.pix2ang(nside, index, nest=True, lonlat=True)
        half_deg = 1.5 * result.gw_area_90_deg2**0.5
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---ARC", "DEC--ARC"], centre
    wcs.wcs.crpix = [(_ZOOM_PIXELS + 1) / 2] * 2
    wcs.wcs.cdelt = np.array([-2, 2]) * np.clip(half_deg, 0.5, 60) / _ZOOM_PIXELS
    axes: Any = figure.add_subplot(place, projection=wcs)
    x, y = np.meshgrid(*[np.arange(_ZOOM_PIXELS, dtype=float)] * 2)
    sky = wcs.pixel_to_world_values(x, y)
    _regions(axes, x, y, _levels(analysis.gw_map, *sky), GW, 0.1 if joint else 0.25)
    if joint and analysis.joint_map:
        _regions(axes, x, y, _levels(analysis.joint_map, *sky), JOINT, 0.35)
    for neutrino in result.neutrinos:
        colour = COINCIDENT if neutrino.coincident else OTHER
        ring = np.array(wcs.world_to_pixel_values(*_circle(neutrino)))
        ring[:, np.abs(ring - _ZOOM_PIXELS / 2).max(axis=0) > _ZOOM_PIXELS] = np.nan
        axes.plot(*ring, color=colour, linewidth=0.8, linestyle="--")
        at = wcs.world_to_pixel_values(neutrino.ra_deg, neutrino.dec_deg)
        axes.plot(*at, color=colour, **mark(result, neutrino.detector))
    axes.set(xlim=(0, _ZOOM_PIXELS - 1), ylim=(0, _ZOOM_PIXELS - 1), aspect="equal")
    if result.hosts and (hosts := result.hosts.galaxies):
        points = [wcs.world_to_pixel_values(host.ra_deg, host.dec_deg) for host in hosts]
        axes.plot(*np.transpose(points), "o", color=HOST, markersize=3.5)
        label_around(axes, points, map(host_mark, range(len(hosts))), HOST)
    for coordinate, label, side in zip(
        axes.coords, ("Right ascension", "Declination"), "bl", strict=True
    ):
        coordinate.set_format_unit("deg", decimal=True)
        coordinate.set_ticklabel(size=9, exclude_overlapping=True)
        coordinate.set_ticklabel_position(side)
        coordinate.set_axislabel(label)
        coordinate.set_axislabel_position(side)
    if abs(centre[1]) + min(half_deg, 60) > 85:  # every right ascension is in view
        axes.coords[0].set_ticks(spacing=30 * units.deg)
    axes.coords.grid(alpha=0.35)
    title = f"Joint 50% and 90% ({joint.area_90_deg2:.3g} deg²)" if joint else "The GW's peak"
    axes.set_title(title, color=JOINT if joint else GW, fontsize=11)
