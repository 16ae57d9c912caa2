"""What the demo plays: a chance coincidence, then a nearby merger that emits neutrinos."""

from dataclasses import dataclass

import numpy as np

from gwnu.io.galaxies.batch import GalaxyBatch
from gwnu.io.neutrinos.records import write_neutrino
from gwnu.model.events import AlertKind, Neutrino, Trigger
from gwnu.search.response.streams import TrackDetector
from gwnu.simulate.alerts import alert_json
from gwnu.simulate.galaxies import field
from gwnu.simulate.neutrinos import background, scatter
from gwnu.simulate.skymaps import arc_map, unit_vector

_START_S = 1_893_456_000.0  # 2030, so that nobody takes it for tonight


@dataclass(frozen=True)
class Step:
    time_s: float
    message: bytes | None = None
    caption: str | None = None


@dataclass(frozen=True)
class Scenario:
    start_s: float
    steps: list[Step]
    merger_alert: bytes
    merger_neutrinos: bytes  # as JSON lines
    galaxies: GalaxyBatch


def make_scenario(stream: TrackDetector) -> Scenario:
    rng = np.random.default_rng(4)
    far_s, near_s, source = _START_S + 100, _START_S + 900, (197.4, 11.8)
    black_holes = Trigger(far_s, ("H1", "L1"), far_hz=1e-10, p_terrestrial=0.001)
    far_map = arc_map(40, 25, length_deg=25, width_deg=5, angle_deg=55, distance_mpc=2500)
    stars = Trigger(near_s, ("H1", "L1", "V1"), far_hz=1e-14, p_terrestrial=0.0)
    rough = arc_map(200, 15, length_deg=12, width_deg=2.5, angle_deg=50, distance_mpc=130)
    better = arc_map(198.6, 12.6, length_deg=5, width_deg=1.2, angle_deg=50, distance_mpc=120)
    neutrinos = background(stream, _START_S - 900, near_s + 650, stream.rate_hz, rng)
    neutrinos.append(Neutrino("chance", far_s + 330, 47.0, 31.5, 1.1, 700.0))
    for name, dt_s, sigma_deg, energy_gev in (
        ("first", 12, 0.6, 2.5e3),
        ("second", 190, 0.45, 1.5e3),
    ):
        place = scatter(unit_vector(*source), sigma_deg, rng)
        neutrinos.append(Neutrino(f"injected-{name}", near_s + dt_s, *place, sigma_deg, energy_gev))
    initial = alert_json("MS300101b", AlertKind.INITIAL, near_s + 400, stars, better)
    steps = [
        *(Step(neutrino.time_s + 20, write_neutrino(neutrino)) for neutrino in neutrinos),
        Step(
            far_s + 30,
            alert_json("MS300101a", AlertKind.PRELIMINARY, far_s + 30, black_holes, far_map),
            "Two black holes merge, far away. Nothing is published while the window is open…",
        ),
        Step(
            far_s + 345, caption="…not even when a background neutrino lands on the map by chance."
        ),
        Step(far_s + 550, caption="The window has closed. A final result always goes out."),
        Step(
            near_s + 45,
            alert_json("MS300101b", AlertKind.PRELIMINARY, near_s + 45, stars, rough),
            f"Two neutron stars merge at 120 Mpc, at RA {source[0]}°, Dec {source[1]:+}°. "
            "One of their neutrinos has already come. Their galaxy is SIM-host.",
        ),
        Step(near_s + 205, caption="A second neutrino comes from the same spot."),
        Step(near_s + 400, initial, "LVK sends a better map."),
        Step(near_s + 550, caption="The window has closed."),
    ]
    lines = b"".join(write_neutrino(neutrino) + b"\n" for neutrino in neutrinos)
    return Scenario(
        _START_S,
        sorted(steps, key=lambda step: step.time_s),
        initial,
        lines,
        field(*source, 120, rng),
    )
